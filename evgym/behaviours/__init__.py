"""Models of when households charge, one a file or folder. `registry.py` names them."""

from evgym.behaviours.base import Behaviour
from evgym.behaviours.deadline import Deadline
from evgym.behaviours.own import Cars, CustomBehaviour
from evgym.behaviours.street import Street
from evgym.behaviours.threshold import Threshold
from evgym.behaviours.true_crf import TrueCRF

__all__ = ["Cars", "CustomBehaviour", "Deadline", "Street", "Threshold", "TrueCRF"]

AnyBehaviour = Behaviour
