"""Models of when households charge. A new one is a file here and a name in `AnyBehaviour`."""

from evgym.behaviours.deadline import Deadline
from evgym.behaviours.street import Street
from evgym.behaviours.threshold import Threshold
from evgym.behaviours.true_crf import TrueCRF

AnyBehaviour = Threshold | Deadline | TrueCRF | Street
