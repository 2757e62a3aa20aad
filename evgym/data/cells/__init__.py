"""Turning the text of cells into numbers, times and durations."""
