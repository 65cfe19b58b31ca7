"""`study`: its arguments as a grid of cells, and the sums as a labelled result."""

import hashlib
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from llbayes import families, limits
from llbayes.api import estimate
from llbayes.arrays import Array, Seed, numbers
from llbayes.data.lifedata import LifeData, records_of
from llbayes.errors import DataError, choice, fraction, warn, whole
from llbayes.frequentist.estimators import ESTIMATORS
from llbayes.methods import Methods, approaches, check_applies, check_estimator, own_options, resolve_seed, specialised
from llbayes.model.distribution import distribution
from llbayes.model.model import Model
from llbayes.printing import watched
from llbayes.results.quantities import QUANTITIES
from llbayes.results.questions import points
from llbayes.solver.maximum import Maximiser
from llbayes.studies.running import Checkpoint, run_all
from llbayes.studies.trial import Cell, Plan

_DEFAULT_METHODS = ("bayes-grid", "lse-gpq", "bootstrap", "mle")
_SCHEMES = ("type1", "type2", "random", "complete")


def study(
    *,
    n: int | Sequence[int] | None = None,
    shape: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    family: str = "loglogistic",
    fixed: Mapping[str, float] | None = None,
    censored_fraction: ArrayLike | None = None,
    scheme: str | Sequence[str] | None = None,
    methods: Methods | None = None,
    estimators: Sequence[str] | None = None,
    quantity: str | Sequence[str] = "reliability",
    at: ArrayLike | None = None,
    level: ArrayLike = 0.95,
    replicates: int = 1000,
    lengths: bool = True,
    draws: int | None = None,
    like: LifeData | None = None,
    seed: Seed = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **extras: ArrayLike,
) -> xr.Dataset:
    """Measure coverage, length and bias by simulation, with the same code as `fit`.

    Any of `n`, `shape`, `scale`, `censored_fraction`, `scheme`, `quantity`, `level` and the extras may be a list,
    and is then a dimension of the result.

    Parameters
    ----------
    n : int
        Units in each sample.
    shape, scale : float
        The truth. Scale is 1 by default.
    family : str
    fixed : dict, optional
        Parameters that the fits hold. They are also the truth, unless that is given.
    censored_fraction : float
        0 by default. It is the expected share under Type I and random censoring.
    scheme : {"type1", "type2", "random"}
        "type1" by default.
    methods : list or dict, optional
        As for `compare`. With no `estimators` either, they are bayes-grid, lse-gpq, bootstrap and mle.
    estimators : list of str, optional
        Point estimators, as for `estimate`. They have no coverage or length.
    quantity : str
        "reliability", "hazard", "quantile" or another quantity of a `Fit`, or a parameter's name.
    at : float or list of float, optional
        Times, or probabilities for "quantile". By default, where 10%, 50% and 90% have failed in the first design.
    level : float
    replicates : int
    lengths : bool
        False leaves out ``length``, and lets calibrated test the true value instead of finding its bounds.
    draws : int, optional
        For each method, as for `fit`.
    like : LifeData, optional
        Copy this data set's size and censoring, with its MLE as the truth. Other arguments override these.
    seed : int or Generator, optional
        One seed gives one result, however the work is split.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    checkpoint : path, optional
        A file that records each finished chunk. The same call resumes from it.
    progress : bool, optional
        By default there is a bar on a terminal or in a notebook.
    **extras : float
        The true ``tilt``, ``tail``, ``lambda1`` or ``lambda2``.

    Returns
    -------
    Dataset
        ``coverage``, ``coverage_se``, ``length``, ``bias``, ``mse``, ``relative_bias`` and ``relative_mse``, over the
        replicates that have an estimate; ``failed`` counts the others, and ``truth`` is the true value.
    """
    replicates = whole("replicates", replicates)
    limits.check(replicates, limits.REPLICATES, "replicates", "Use fewer.")
    fixed = dict(fixed or {})
    design = {"n": n, "censored_fraction": censored_fraction, "scheme": scheme}
    given = {**design, "shape": shape, "scale": scale, **extras}
    given = {key: value for key, value in given.items() if value is not None}
    defaults: dict[str, Any] = {"censored_fraction": 0.0, "scheme": "type1", "scale": 1.0}
    if like is not None:
        defaults = _copied(like, family, fixed, redesigned=bool(set(design) & set(given)))
    axes = _axes(family, defaults | fixed | given)
    template = None if set(design) & set(given) else like
    combinations = itertools.product(*map(_listed, axes.values()))
    cells = [_cell(family, dict(zip(axes, values, strict=True)), template) for values in combinations]

    labelled = _approaches(methods, estimators, draws)
    quantities = tuple(_listed(quantity))
    dim, where = _points(quantities, at, cells[0])
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    number = saved.header["seed"] if seed is None and saved and saved.header else resolve_seed(seed)
    levels = tuple(fraction("level", value) for value in _listed(level))
    plan = Plan(tuple(labelled.values()), fixed, quantities, where, levels, bool(lengths), number)
    truth = np.array([plan.truth(cell) for cell in cells])
    if not np.isfinite(truth).all():
        raise DataError("The true value is infinite for some of these parameters, so it has no bias. Study a quantile.")
    for cell in cells:
        _check_applies(plan, cell)

    fingerprint = hashlib.sha256(repr((plan, cells, replicates)).encode())
    for array in records_of(template).used if template else ():
        fingerprint.update(array.tobytes())
    shown = watched() if progress is None else progress
    sums = run_all(plan, cells, replicates, executor, saved, fingerprint.hexdigest(), shown)
    coords = axes | {"approach": list(labelled), "quantity": quantity, "level": level, dim or "point": list(where) or 0}
    result = _label(sums, truth, plan, replicates, coords).drop_vars("point", errors="ignore")
    result.coords["fitted_by"] = "approach", [own.get("method") or own["estimator"] for own in labelled.values()]
    result.attrs = {"family": family, "replicates": replicates, "seed": number}
    return result


def _listed(value: Any) -> list[Any]:
    values: list[Any] = np.ravel(np.array(value, dtype=object)).tolist()
    if not values or len(set(values)) < len(values):
        raise DataError(f"A list of values to study must not be empty or repeat one, as {value!r} does.")
    return [item.item() if isinstance(item, np.generic) else item for item in values]


def _copied(like: LifeData, family: str, fixed: Mapping[str, float], redesigned: bool) -> dict[str, Any]:
    records = records_of(like)
    if redesigned and (records.vague or records.truncated):
        raise DataError(
            "Inspections and late entry can only be copied whole. Leave out n, scheme and censored_fraction."
        )
    params = estimate(like, family=family, fixed=fixed)
    return {"n": like.n, "censored_fraction": 1 - like.failures / like.n, "scheme": like.scheme, **params}


def _axes(family: str, values: Mapping[str, Any]) -> dict[str, Any]:
    names = ("n", *families.get(family).parameters, "censored_fraction", "scheme")
    for name in values:
        choice("argument", name, names)
    missing = [f"{name}=" for name in names if name not in values]
    if missing:
        raise DataError(f"A study needs {' and '.join(missing)}, or a data set to copy from with like=.")
    return {name: values[name] for name in names}


def _cell(family: str, values: dict[str, Any], like: LifeData | None) -> Cell:
    n, scheme = whole("n", values.pop("n"), 2), values.pop("scheme")
    share = float(numbers("censored_fraction", values.pop("censored_fraction"), 0, np.nextafter(1, 0)))
    if like is None:
        limits.check(n, limits.ROWS, "units in a sample", "For a large fleet with counts, use like=.")
        if choice("scheme", scheme, _SCHEMES) == "complete" and share:
            raise DataError("scheme='complete' has no censoring. Use 'type1', 'type2' or 'random'.")
    distribution(family, **values)
    return Cell(family, {name: float(value) for name, value in values.items()}, n, scheme, share, like)


def _approaches(
    methods: Methods | None, estimators: Sequence[str] | None, draws: int | None
) -> dict[str, dict[str, Any]]:
    default = _DEFAULT_METHODS if estimators is None else ()
    chosen = approaches(default if methods is None else methods)
    chosen = {label: {"draws": draws, **own} for label, own in chosen.items()}
    for name in _listed(estimators) if estimators is not None and len(estimators) else ():
        chosen[f"{name} estimator" if name in chosen else name] = {"estimator": choice("estimator", name, ESTIMATORS)}
    if not chosen:
        raise DataError("There is nothing to study. Give methods= or estimators=.")
    return chosen


def _points(quantities: Sequence[str], at: ArrayLike | None, cell: Cell) -> tuple[str | None, tuple[float, ...]]:
    known = [*(name for name in QUANTITIES if name != "conditional_reliability"), *cell.params]
    dims = {QUANTITIES[name].dim for name in quantities if choice("quantity", name, known) in QUANTITIES} - {None}
    if len(dims) > 1:
        raise DataError("at= can hold times or probabilities, but not both. Study 'quantile' in a call of its own.")
    if not (dim := next(iter(dims), None)):
        if at is not None:
            raise DataError(f"{quantities[0]} is not a function of time or probability. Leave at= out.")
        return None, ()
    if at is None:
        chances = [0.1, 0.5, 0.9]
        at = chances if dim == "probability" else list(dict.fromkeys(float(f"{t:.4g}") for t in cell.life.ppf(chances)))
    return dim, tuple(points(dim, at).tolist())


def _check_applies(plan: Plan, cell: Cell) -> None:
    """Refuse at once an approach that doesn't suit the design, which would otherwise only count as failures."""
    size = min(cell.n, 10) if not cell.censored_fraction else 10
    typical = cell.like or LifeData(np.arange(1.0, size + 1), np.arange(size) < (8 if cell.censored_fraction else size))
    for approach in plan.approaches:
        model = specialised(Maximiser(Model(typical, cell.family, fixed=plan.fixed)), approach)[0].model
        if "method" in approach:
            check_applies(model, approach["method"], own_options(approach))
        else:
            check_estimator(model, approach["estimator"])
        for name in plan.quantities:
            choice("quantity", name, [*QUANTITIES, *model.names])


def _label(sums: Array, truth: Array, plan: Plan, replicates: int, coords: dict[str, Any]) -> xr.Dataset:
    estimated, covered, length, error, squared = sums.swapaxes(0, 1)
    true = np.broadcast_to(truth[:, None, :, None], estimated.shape)
    has_interval = np.array(["method" in approach for approach in plan.approaches])[:, None, None, None]
    variables = {}
    with np.errstate(all="ignore"):
        if has_interval.any():
            coverage = np.where(has_interval, covered / estimated, np.nan)
            variables = {"coverage": coverage, "coverage_se": np.sqrt(coverage * (1 - coverage) / estimated)}
            variables |= {"length": np.where(has_interval, length / estimated, np.nan)} if plan.lengths else {}
        bias, mse = error / estimated, squared / estimated
        variables |= {"bias": bias, "mse": mse, "relative_bias": bias / true, "relative_mse": mse / true**2}
    variables |= {"failed": (replicates - estimated).astype(int), "truth": true.copy()}
    if not estimated.all():
        warn("In some designs no replicate had an estimate (see 'failed'), so their figures are missing.")
    lists = [name for name, value in coords.items() if np.ndim(value) and name not in ("time", "probability")]
    swept = {name: _listed(coords[name]) for name in lists}
    swept |= {name: coords[name] for name in ("time", "probability") if name in coords}
    sizes = [len(values) for values in swept.values()]
    labelled = {name: (tuple(swept), values.reshape(sizes)) for name, values in variables.items()}
    return xr.Dataset(labelled, coords | swept)
