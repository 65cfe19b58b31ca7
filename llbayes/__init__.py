"""Lifetime data under the log-logistic family."""

from llbayes import bayes
from llbayes._version import __version__
from llbayes.api import compare, estimate, fit, from_posterior, load
from llbayes.bayes.priors import Prior
from llbayes.data import datasets
from llbayes.data.lifedata import LifeData
from llbayes.data.reading import read
from llbayes.errors import DataError, EstimationError, LLBayesError, LLBayesWarning
from llbayes.families import distribution
from llbayes.results.comparison import Comparison
from llbayes.results.fit import Fit
from llbayes.studies.study import study
