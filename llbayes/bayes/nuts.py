"""Sampling the PyMC model with nutpie's NUTS, and judging the result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from llbayes import families, limits
from llbayes.arrays import Array
from llbayes.bayes import influence
from llbayes.bayes.priors import Prior, WholePrior, resolve
from llbayes.errors import DataError, EstimationError, fraction, whole
from llbayes.model import Model
from llbayes.printing import watched
from llbayes.results import seam
from llbayes.results.rules import Posterior, Request, Solution, posterior_median

_STATS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth", "step_size": "step_size"}
_TILT = (
    "The data say nothing about the tilt itself, only about the median scale * tilt**(1 / shape): the tilt's "
    "posterior is its prior, and scale's follows from it. Reliability and quantiles are sound."
)


def solve(request: Request, prior: Prior | None, progress: bool | None) -> Solution:
    """Sample the posterior."""
    model, options = request.model, request.options
    chains, tune = whole("chains", options["chains"]), whole("tune", options["tune"], 20)
    whole("draws", request.draws, 4)
    # Left to choose, take smaller steps where the posterior is far from normal, and smaller still after a divergence.
    awkward = model.groups or model.free_extras or model.design or model.data.failures < 8
    given = options["target_accept"]
    accepts = [0.95 if awkward else 0.85, 0.995] if given is None else [fraction("target_accept", given)]
    limits.check(
        chains * (tune + request.draws) * model.size, limits.CELLS, "draws times parameters", "Use fewer draws."
    )
    resolved, _, notes = resolve(model, prior)
    seam.arviz()  # quietly, before PyMC imports it
    from llbayes.bayes import building, compiling

    structure, inputs, basis = building.prepare(model, resolved)
    compiled, arrays = compiling.compiled(structure, inputs)
    settings = {"draws": request.draws, "tune": tune, "chains": chains, "seed": request.seed}
    settings["progress_bar"] = watched() if progress is None else progress

    def column(batches: Any, name: str) -> Array:
        return np.stack([_to_numpy(batch.column(name))[tune:] for batch in batches])

    for accept in accepts:
        draw_batches, stat_batches = _run(compiled.sampler(**arrays), target_accept=accept, **settings)
        if not column(stat_batches, "diverging").any():
            break

    total = chains * request.draws
    values: dict[str, Any] = (
        compiled.variables(column(draw_batches, "position").reshape(total, -1), arrays["constants"]) | model.fixed
    )
    rows = [values["shape"], values["mu"], *(basis @ values["slope"].T if model.design else ())]
    rows += [values[name] for name in model.names[model.extras.start :]]
    if model.groups:
        new_group = values["group_sd"] * np.random.default_rng(request.seed).standard_normal(total)
        rows += [*values["group_effect"].T, new_group]
    draws = np.array([np.broadcast_to(row, total) for row in rows]).reshape(len(rows), chains, -1)
    stats = {ours: column(stat_batches, theirs) for theirs, ours in _STATS.items()}
    facts = {
        "prior": resolved.describe(model),
        "draws": f"{chains} chains of {request.draws:,}, by NUTS at target_accept {accept}",
    }
    notes = notes or influence.notes(model, resolved, prior, draws.reshape(len(draws), -1))
    notes += (_TILT,) if model.tilt_is_confounded else ()
    return sampled(model, draws, stats, notes, facts, {"prior": resolved.to_json()})


def _run(sampler: Any, **settings: Any) -> Any:
    """Give nutpie's raw draws and statistics, a batch for each chain."""
    import nutpie

    # Left to block, nutpie would answer Ctrl-C with a short trace, as if nothing had happened.
    running = nutpie.sample(sampler, blocking=False, return_raw_trace=True, **settings)
    try:
        return running.wait().get_arrow_trace()
    except RuntimeError as error:
        raise EstimationError(
            f"NUTS could not run ({str(error).splitlines()[0]}). Check that the prior allows the data, or try "
            "method='bayes-grid'."
        ) from None
    except KeyboardInterrupt:
        running.cancel()
        raise


def _to_numpy(column: Any) -> Array:
    """Read one of nutpie's Arrow columns. Its own conversion, of every statistic, takes longer than the sampling."""
    import pyarrow

    array = pyarrow.array(column)
    result: Array = (array.flatten() if hasattr(array, "flatten") else array).to_numpy(zero_copy_only=False)
    return result.reshape(len(array), -1) if hasattr(array, "flatten") else result


def sampled(
    model: Model,
    draws: Array,
    stats: Mapping[str, Array],
    notes: tuple[str, ...],
    facts: Mapping[str, str],
    info: Mapping[str, Any],
) -> Solution:
    """Wrap Markov chains with their diagnostics, and say in plain words if those are bad."""
    _, chains, length = draws.shape
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    table = {}
    for name, own, values in zip(model.names, draws, model.named(draws.reshape(len(draws), -1)).values(), strict=False):
        values = values.reshape(own.shape) if np.isfinite(values).all() else own  # scale can overflow; mu ranks alike
        row = {"r_hat": 1.0, "ess_bulk": float(values.size), "ess_tail": float(values.size)}
        if np.ptp(values) > 0:
            halves = values if chains > 1 else values[0, : length // 2 * 2].reshape(2, -1)
            with seam.alone() as az:
                row = {"r_hat": az.rhat(halves), "ess_bulk": az.ess(values)}
                row["ess_tail"] = az.ess(values, method="tail", prob=(0.05, 0.95))
        table[name] = {
            key: float(np.nan_to_num(value, nan=np.inf if key == "r_hat" else 0)) for key, value in row.items()
        }
        table[name]["divergences"] = divergences
    worst = max(table, key=lambda name: table[name]["r_hat"])
    fewest = min(min(row["ess_bulk"], row["ess_tail"]) for row in table.values())
    if table[worst]["r_hat"] > 1.01:
        notes += (
            f"The chains disagree about {worst} (R-hat {table[worst]['r_hat']:.3f}, where up to 1.01 is "
            "fine), so don't "
            "trust the intervals yet. Raise draws= and tune=, or give a more informative prior.",
        )
    if fewest < 400:
        notes += (
            f"The draws are worth only {fewest:.0f} independent ones (ESS; 400 or more is fine), so the bounds are "
            "noisy. Raise draws=.",
        )
    if divergences:
        notes += (
            f"{divergences:,} of {chains * length:,} draws were divergences: the sampler could not follow part of the "
            "posterior, and the intervals may miss it. Raise target_accept= towards 1, or give a more "
            "informative prior.",
        )
    return Solution(
        posterior_median(model, draws), "posterior", draws, None, notes, facts, {**info, "diagnostics": table}, stats
    )


class Modelled(Posterior):
    """A posterior whose PyMC model can be built again."""

    def pymc_model(self) -> Any:
        """Build the model with this fit's data and prior."""
        seam.arviz()  # quietly, before PyMC imports it
        from llbayes.bayes import stated

        return stated.build(self.model, WholePrior.from_json(self.solution.info["prior"]), self.solution.theta)


def adopt(model: Model, trace: Any) -> Solution:
    """Wrap the draws of a user's own model."""
    posterior = trace if hasattr(trace, "data_vars") and "draw" in trace.dims else seam.group_of(trace, "posterior")
    if posterior is None:
        raise DataError(
            f"The trace must be what pm.sample returned, with a posterior group, not {type(trace).__name__}."
        )
    rows = []
    for name in model.names:
        if name in model.fixed:
            rows.append(np.array(model.fixed[name]))
        elif name in posterior and set(posterior[name].dims) == {"chain", "draw"}:
            rows.append(families.checked(model.family, name, posterior[name].transpose("chain", "draw").to_numpy()))
        else:
            raise DataError(
                f"The posterior needs a scalar variable {name!r}. Add pm.Deterministic({name!r}, ...), or fix it "
                "with fixed=."
            )
    draws = np.stack(np.broadcast_arrays(rows[0], np.log(rows[1]), *rows[2:]))
    families.check_region(model.family, list(draws[2:]))
    whole("The number of draws", draws.shape[2], 8)
    theirs = seam.group_of(trace, "sample_stats")
    stats = {name: theirs[name].to_numpy() for name in _STATS.values() if theirs is not None and name in theirs}
    return sampled(model, draws, stats, (), {"prior": "that of your own model"}, {})
