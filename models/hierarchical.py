"""Groups that each shift log life by a normal amount. Copy this file and edit it."""

import numpy as np
import pandas as pd
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData, group: str = "id") -> pm.Model:
    """Give the model, with the groups named by one covariate."""
    codes, labels = pd.factorize(data.covariates[group])
    with pm.Model(coords={"group": labels}) as model:
        mu = pm.Normal("mu", np.log(data.lower[data.lower > 0]).mean(), 3)
        spread = pm.HalfNormal("group_sd", 1)
        # Non-centred: with few units in a group, its effect and the spread would otherwise form a funnel.
        effect = pm.Deterministic("group_effect", spread * pm.Normal("group_raw", dims="group"), dims="group")
        lb.bayes.likelihood(data, mu + effect[codes], 1 / pm.LogNormal("shape", np.log(2), 1))
    return model
