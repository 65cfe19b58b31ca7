"""Bayesian and frequentist intervals for lifetime data under the log-logistic family.

Start with `read` or `LifeData`, then `fit` or `compare`. PyMC, ArviZ and Matplotlib load only when first needed.
"""

import lazy_loader

# The public names are in __init__.pyi. Each loads on first use, so that the command line starts quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
