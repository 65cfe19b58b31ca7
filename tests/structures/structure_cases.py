"""Made-up data with every kind of row, for each model, and a likelihood for them written with SciPy alone."""

import numpy as np
from scipy import integrate, stats

import llbayes as lb

LAWS = {
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda shape, scale: stats.lognorm(1 / shape, scale=scale),
}
MODELS = {
    "cure": {"cure": True},
    "cure formula": {"cure": "x", "formula": "x", "shape_formula": "x", "family": "weibull"},
    "shape": {"shape_formula": "x", "family": "lognormal"},
    "threshold": {"threshold": True, "formula": "x"},
    "knots": {"knots": 2, "formula": "x", "family": "weibull"},
    "cure and knots": {"knots": 1, "cure": True},
    "causes": {"cause": "mode", "formula": "x", "family": {"a/b": "weibull", "wear": "loglogistic"}},
    "cutoff": {"formula": "x"},
}


def made_up(name, n=150, seed=0, vague=True, unit=1.0):
    rng, options = np.random.default_rng(seed), MODELS[name]
    x = rng.integers(0, 2, n)
    life = 10 * np.exp(0.4 * x + rng.logistic(size=n) / 3) + 12 * ("threshold" in options)
    other = 40 * rng.weibull(0.9, n) if "cause" in options else np.inf
    mode, life = np.where(other < life, "a/b", "wear"), np.minimum(life, other)
    life[rng.random(n) < 0.35 * ("cure" in options)] = np.inf
    entry, end = np.where(rng.random(n) < 0.2, rng.uniform(1, 6, n), 0), rng.uniform(20, 90, n)
    cutoff = np.where(rng.random(n) < 0.6, end / 2, np.inf) if name == "cutoff" else np.full(n, np.inf)
    lower, upper = np.minimum(life, end), np.where(life <= end, life, np.inf)
    kind = rng.random(n) + (upper == np.inf) + (not vague) + (life < np.quantile(life, 0.02))
    lower = np.where(kind < 0.05, 0, np.where(kind < 0.2, 4 * np.floor(lower / 4), lower))
    upper = np.where(kind < 0.2, 4 * np.ceil(upper / 4), upper)
    seen = (life > entry) & (life <= cutoff)
    columns = {"lower": lower, "upper": upper, "entry": entry, "cutoff": cutoff}
    return lb.LifeData.from_intervals(
        **{key: unit * values[seen] for key, values in columns.items()},
        count=rng.integers(1, 2 + vague, n)[seen],
        covariates={"x": x[seen], "mode": mode[seen]},
    )


def setting(name):
    return {"x": 1} if "x" in MODELS[name].values() else None


def _functions(params, family, x, knots):
    """Give R and f of one population."""

    def linear(prefix):
        return params[f"{prefix}Intercept"] + params[f"{prefix}x"] * x

    cure = params.get("cure", 1 / (1 + np.exp(-linear("cure:"))) if "cure:x" in params else 0)
    if knots:
        k, standard = np.log(knots), LAWS[family](1, 1)

        def z(t):
            cubes = np.maximum(np.log(t) - k, 0) ** 3
            share = (k[-1] - k[1:-1]) / np.ptp(k)
            basis = np.r_[1, np.log(t), cubes[1:-1] - share * cubes[0] - (1 - share) * cubes[-1]]
            return basis @ [params[f"gamma{j}"] for j in range(len(k))] - params.get("x", 0) * x

        def sf(t):
            return standard.sf(np.exp(z(t))) if t else 1

        def pdf(t):
            return standard.pdf(np.exp(z(t))) * np.exp(z(t)) * (z(t * (1 + 1e-5)) - z(t * (1 - 1e-5))) / (2e-5 * t)
    else:
        shape = params["shape"] if "shape" in params else np.exp(linear("shape:"))
        law, start = LAWS[family](shape, params.get("scale") or np.exp(linear(""))), params.get("threshold", 0)
        sf, pdf = (lambda t: law.sf(t - start)), (lambda t: law.pdf(t - start))
    return (lambda t: cure + (1 - cure) * sf(t) if t < np.inf else 0), (lambda t: (1 - cure) * pdf(t))


def loglik(fit, params):
    families = fit.family if isinstance(fit.family, dict) else {"": fit.family}
    own = {
        cause: {k.removeprefix(f"{cause}:"): v for k, v in params.items() if k.startswith(cause)} for cause in families
    }
    laws = {x: {cause: _functions(own[cause], families[cause], x, fit.knots) for cause in families} for x in (0, 1)}
    total = 0
    for row in fit.data.to_frame().itertuples():
        lives, cause = laws[row.x], row.mode if len(families) > 1 else ""

        def sf(t, lives=lives, but=None):
            return np.prod([life[0](t) for name, life in lives.items() if name != but])

        def density(t, lives=lives, cause=cause):
            return lives[cause][1](t) * sf(t, but=cause)

        lower = max(row.lower, row.entry)
        if lower == row.upper:
            chance = density(lower)
        elif cause and row.upper < np.inf:
            chance = integrate.quad(density, lower, row.upper, epsrel=1e-9)[0]
        else:
            chance = sf(lower) - sf(row.upper)
        total += row.count * np.log(chance / (sf(row.entry) - sf(getattr(row, "cutoff", np.inf))))
    return total
