"""Lifetime data under the log-logistic family."""

from llbayes.data import datasets
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, EstimationError, LLBayesError, LLBayesWarning

__all__ = ["DataError", "EstimationError", "LLBayesError", "LLBayesWarning", "LifeData", "datasets"]
