"""Bayesian and frequentist intervals for lifetime data under the log-logistic family.

Start with `read` or `LifeData`, then `fit` or `compare`. PyMC, ArviZ and Matplotlib load only when first needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from llbayes._version import __version__

if TYPE_CHECKING:
    from llbayes import bayes, plots
    from llbayes.api import compare, estimate, fit, from_posterior, load
    from llbayes.bayes.priors import Prior
    from llbayes.checks.contrasts import contrast, equal_medians_test
    from llbayes.checks.goodness import goodness_of_fit
    from llbayes.checks.nested import likelihood_ratio_test
    from llbayes.checks.prediction import predict_failures, predict_life
    from llbayes.checks.predictive import predictive_check, prior_predictive_check
    from llbayes.checks.ranking import loo, rank
    from llbayes.checks.sensitivity import prior_sensitivity
    from llbayes.data import datasets
    from llbayes.data.lifedata import LifeData
    from llbayes.data.reading import read
    from llbayes.errors import DataError, EstimationError, LLBayesError, LLBayesWarning
    from llbayes.families import distribution
    from llbayes.reporting.page import report
    from llbayes.results.comparison import Comparison
    from llbayes.results.fit import Fit
    from llbayes.studies.study import study

# Names load on first use, so that the command line can answer Ctrl-C and --help before the scientific stack is in.
_SUBMODULES = {"bayes": "bayes", "plots": "plots", "datasets": "data.datasets"}
_HOMES = {
    "api": ("compare", "estimate", "fit", "from_posterior", "load"),
    "bayes.priors": ("Prior",),
    "checks.contrasts": ("contrast", "equal_medians_test"),
    "checks.goodness": ("goodness_of_fit",),
    "checks.nested": ("likelihood_ratio_test",),
    "checks.prediction": ("predict_failures", "predict_life"),
    "checks.predictive": ("predictive_check", "prior_predictive_check"),
    "checks.ranking": ("loo", "rank"),
    "checks.sensitivity": ("prior_sensitivity",),
    "data.lifedata": ("LifeData",),
    "data.reading": ("read",),
    "errors": ("DataError", "EstimationError", "LLBayesError", "LLBayesWarning"),
    "families": ("distribution",),
    "reporting.page": ("report",),
    "results.comparison": ("Comparison",),
    "results.fit": ("Fit",),
    "studies.study": ("study",),
}

__all__ = [
    "Comparison",
    "DataError",
    "EstimationError",
    "Fit",
    "LLBayesError",
    "LLBayesWarning",
    "LifeData",
    "Prior",
    "__version__",
    "bayes",
    "compare",
    "contrast",
    "datasets",
    "distribution",
    "equal_medians_test",
    "estimate",
    "fit",
    "from_posterior",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "load",
    "loo",
    "plots",
    "predict_failures",
    "predict_life",
    "predictive_check",
    "prior_predictive_check",
    "prior_sensitivity",
    "rank",
    "read",
    "report",
    "study",
]

if not TYPE_CHECKING:  # hidden, so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'llbayes' has no attribute {name!r}")
        home = _SUBMODULES.get(name) or next(home for home, names in _HOMES.items() if name in names)
        module = import_module(f"llbayes.{home}")
        globals()[name] = module if name in _SUBMODULES else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
