"""A cure fraction: some units never fail, and the rest are log-logistic. Copy this file and edit it.

``R(t) = cured + (1 - cured) / (1 + (t / scale)**shape)``, so shape and scale describe only the units that can fail.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData) -> pm.Model:
    """Give the model for any kind of row."""
    running = np.isinf(data.upper)
    with pm.Model() as model:
        cured = pm.Beta("cured", 1, 1)
        shape = pm.LogNormal("shape", np.log(2), 1)
        mu = pm.Normal("mu", np.log(data.upper[~running]).mean(), 1.5)
        pm.Deterministic("scale", pm.math.exp(mu))

        # Among the units that can fail: log R at entry, and the log-likelihood of the row without that condition.
        at_entry = pm.logccdf(lb.bayes.LogLogistic.dist(mu, 1 / shape), data.entry)
        prone = pm.math.log(1 - cured) + lb.bayes.unit_loglik(data, mu, 1 / shape) + at_entry
        seen = pm.math.where(running, pm.math.logaddexp(pm.math.log(cured), prone), prone)
        entered = pm.math.logaddexp(pm.math.log(cured), pm.math.log(1 - cured) + at_entry)
        pm.Potential("likelihood", (data.count * (seen - entered)).sum())
    return model
