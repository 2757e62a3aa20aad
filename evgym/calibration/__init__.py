"""Scenarios fitted to records of real charging sessions."""

from evgym.calibration.demand import Demand
from evgym.calibration.pipeline import calibrate
from evgym.calibration.result import Calibration

__all__ = ["Calibration", "Demand", "calibrate"]
