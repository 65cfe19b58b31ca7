"""Royston and Parmar's (2002) proportional-odds spline, with one inner knot. Copy this file and edit it.

The log odds of failure by t are a natural cubic spline in log t. With one knot its slope runs smoothly from an early
value to a late one, so keeping those two positive keeps it rising everywhere.
"""

import numpy as np
import pymc as pm

import llbayes as lb


def build(data: lb.LifeData) -> pm.Model:
    """Give the model for exact and right-censored rows, with any counts."""
    failed = data.upper < np.inf
    if (failed & (data.lower < data.upper)).any() or data.entry.any() or np.isfinite(data.cutoff).any():
        raise ValueError("This file takes no intervals or truncation. Use llbayes.fit with knots= for such rows.")
    y = np.log(data.lower)
    first, knot, last = np.quantile(np.repeat(y[failed], data.count[failed]), [0, 0.5, 1])

    def basis(y: np.ndarray, power: int) -> np.ndarray:
        """Give their v for a power of 3, and a third of its slope for a power of 2."""
        share = (last - knot) / (last - first)
        past = [np.maximum(y - at, 0) ** power for at in (knot, first, last)]
        return past[0] - share * past[1] - (1 - share) * past[2]

    with pm.Model() as model:
        early, late = pm.LogNormal("early_slope", np.log(2), 1), pm.LogNormal("late_slope", np.log(2), 1)
        at_knot = pm.Normal("log_odds_at_knot", 0, 5)
        gamma2 = pm.Deterministic("gamma2", (late - early) / (3 * basis(last, 2)))
        z = at_knot + early * (y - knot) + gamma2 * (basis(y, 3) - basis(knot, 3))
        slope = early + 3 * gamma2 * basis(y, 2)

        log_survival, log_hazard = -pm.math.log1pexp(z), pm.math.log(slope) - y - pm.math.log1pexp(-z)
        pm.Potential("likelihood", (data.count * (log_survival + failed * log_hazard)).sum())
    return model
