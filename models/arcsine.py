"""The arcsine log-logistic (Moral et al., 2025), whose tails are heavier. Copy this file and edit it.

``llbayes.from_posterior(trace, data, family="arcsine")`` turns the result into a Fit.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData) -> pm.Model:
    """Give the model for any kind of row."""
    with pm.Model() as model:
        shape = pm.LogNormal("shape", np.log(3), 1)  # the mean life is finite only for a shape above 2
        scale = pm.LogNormal("scale", np.log(data.lower[data.lower > 0]).mean(), 3)
        lb.bayes.likelihood(data, pm.math.log(scale), 1 / shape, family="arcsine")
    return model
