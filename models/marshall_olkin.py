"""The Marshall-Olkin log-logistic (Alshangiti et al., 2016). Copy this file and edit it.

Data identify only the median, ``scale * tilt**(1 / shape)``. So that is what is sampled, and the tilt keeps its prior.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData) -> pm.Model:
    """Give the model for any kind of row."""
    with pm.Model() as model:
        median = pm.LogNormal("median", np.log(data.lower[data.lower > 0]).mean(), 3)
        tilt = pm.LogNormal("tilt", 0, 1)
        shape = pm.LogNormal("shape", np.log(2), 1)
        scale = pm.Deterministic("scale", median / tilt ** (1 / shape))
        lb.bayes.likelihood(data, pm.math.log(scale), 1 / shape, family="marshall-olkin", tilt=tilt)
    return model
