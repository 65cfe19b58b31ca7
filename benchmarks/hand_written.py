"""The model of `method="bayes"` on the pumps, as a PyMC user would write it. As a script, it samples once by nutpie."""

from typing import Any

import numpy as np
import pymc as pm
from common import PUMPS, TIMES


def sample(seed: int, sampler: str) -> tuple[Any, np.ndarray]:
    """Give the trace, and the 95% bounds of R(t)."""
    with pm.Model():
        mu, shape = pm.Flat("mu"), pm.Deterministic("shape", pm.math.exp(pm.Flat("log_shape")))
        pm.Deterministic("scale", pm.math.exp(mu))
        pm.Logistic("log_time", mu, 1 / shape, observed=np.log(PUMPS))
        trace = pm.sample(1000, chains=4, nuts_sampler=sampler, random_seed=seed, progressbar=False)
    shapes, scales = (trace.posterior[name].to_numpy().reshape(-1, 1) for name in ("shape", "scale"))
    return trace, np.quantile(1 / (1 + (TIMES / scales) ** shapes), [0.025, 0.975], axis=0)


if __name__ == "__main__":
    sample(1, "nutpie")
