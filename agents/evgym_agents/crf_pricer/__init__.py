"""One pricer that learns a CRF online; `crf`, `logistic` and `crf-plus` are its presets."""

from evgym_agents.crf_pricer.agent import CRFPricer, logistic_pricer, paper_pricer, plus_pricer
from evgym_agents.crf_pricer.learner import Learner
from evgym_agents.crf_pricer.price_setter import PriceSetter
from evgym_agents.crf_pricer.settings import LOGISTIC, PAPER, PLUS, PricerSettings

__all__ = [
    "LOGISTIC",
    "PAPER",
    "PLUS",
    "CRFPricer",
    "Learner",
    "PriceSetter",
    "PricerSettings",
    "logistic_pricer",
    "paper_pricer",
    "plus_pricer",
]
