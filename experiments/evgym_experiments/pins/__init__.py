"""Regression checks: record seeded episode profit, and notice when it drifts."""

from evgym_experiments.pins.checking import assert_pins, record_pins

__all__ = ["assert_pins", "record_pins"]
