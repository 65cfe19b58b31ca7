"""Competing causes, each with a log-logistic life of its own. Copy this file and edit it.

The causes are taken to be independent, so a failure by one is a survivor of all the others.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData, column: str = "mode") -> pm.Model:
    """Give the model for exact and right-censored rows, with any counts and late entry."""
    failed = data.upper < np.inf
    if (failed & (data.lower < data.upper)).any():
        raise ValueError("An interval needs the incidence over it. Use llbayes.fit with cause= for such rows.")
    cause = data.covariates[column].astype(str).to_numpy()
    labels = sorted(set(cause[failed]))
    with pm.Model(coords={"cause": labels}) as model:
        shape = pm.LogNormal("shape", np.log(2), 1, dims="cause")
        mu = pm.Normal("mu", np.log(data.upper[failed]).mean(), 1.5, dims="cause")
        pm.Deterministic("scale", pm.math.exp(mu), dims="cause")
        for index, label in enumerate(labels):
            own = lb.LifeData(data.lower, failed & (cause == label), entry=data.entry, count=data.count)
            lb.bayes.likelihood(own, mu[index], 1 / shape[index], name=f"time_{index}")
    return model
