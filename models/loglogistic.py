"""The censored log-logistic, with proper priors. Copy this file and edit it.

``llbayes.from_posterior(pm.sample(model=build(data)), data)`` turns the result into a Fit.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData) -> pm.Model:
    """Give the model for any kind of row."""
    typical = np.log(data.lower[data.lower > 0]).mean()  # so that the prior doesn't depend on the unit of time
    with pm.Model() as model:
        shape = pm.LogNormal("shape", np.log(2), 1)
        # Sampling an early quantile, not the median, keeps NUTS efficient under heavy censoring.
        log_b10 = pm.Normal("log_b10", typical, 3)
        mu = log_b10 - np.log(0.1 / 0.9) / shape
        pm.Deterministic("scale", pm.math.exp(mu))
        lb.bayes.likelihood(data, mu, 1 / shape)
    return model
