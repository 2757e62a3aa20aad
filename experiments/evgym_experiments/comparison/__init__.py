"""Agents head to head: scenario, episodes, records, statistics, then table and files."""
