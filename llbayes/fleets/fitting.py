"""`fit_each`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from llbayes import limits
from llbayes.arrays import Array, Seed
from llbayes.bayes.user_prior import Priors, stated
from llbayes.data.lifedata import LifeData
from llbayes.errors import EstimationError, warn, whole
from llbayes.fleets import saving, work
from llbayes.fleets.fleet import Fitted, Fleet
from llbayes.fleets.parts import Parts, Recipe, Solved
from llbayes.frequentist import batches
from llbayes.frequentist.batches import Batch
from llbayes.methods import AUTO, METHODS, check_takes, own_options, resolve_seed
from llbayes.model.building import build_model
from llbayes.model.model import Model
from llbayes.model.options import MODEL_OPTIONS, picked
from llbayes.printing import watched

_WITHOUT_DRAWS = ("mle", "profile", "calibrated")  # they make theirs only when asked


def _batches(
    parts: Parts, recipe: Recipe, model: Model, among: Array, executor: Any, shown: bool
) -> list[tuple[Array, Batch]]:
    """Fit together those of the parts `among` that can be."""
    if (
        recipe.method not in ("mle", "profile")
        or recipe.options.get("interval") == "natural"
        or not batches.suits(model)
    ):
        return []
    among, used = among[~parts.truncated[among]], parts.records.used
    bare = model.on(LifeData([1.0]))  # so that no job carries all the data
    with np.errstate(divide="ignore"):
        codes, columns = parts.codes[parts.records.used_index], [np.log(used.lower), np.log(used.upper), used.units]

    def jobs() -> Iterator[tuple[Any, tuple[Batch]]]:
        for members in parts.batches(among):
            yield members, (Batch(bare, *parts.laid_out(codes, columns, members)),)

    done = work.spread(work.climbed, jobs(), len(among), executor, shown)
    found = [(np.asarray(members), batch) for members, batch in done if batch.tops.converged.any()]
    return sorted(found, key=lambda pair: pair[0][0])


def _unsolved(among: Array, batched: list[tuple[Array, Batch]]) -> Array:
    done = [members[batch.tops.converged] for members, batch in batched]
    return np.setdiff1d(among, np.concatenate([np.zeros(0, dtype=int), *done]))


def fit_each(
    data: LifeData,
    by: str = "part",
    method: str = "mle",
    executor: Any = None,
    *,
    prior: Priors = None,
    draws: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **options: Any,
) -> Fleet:
    """Fit each part's rows on their own. A part that can't be fitted is set aside with its reason.

    Parameters
    ----------
    data : LifeData
    by : str
        The covariate that names each row's part.
    method : str
        As for `fit`. With a two-parameter family, and no formula or truncation, mle and profile fit all at once.
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. It doesn't change the result.
    prior, draws, seed, **options
        As for `fit`, with ``family``, ``formula`` and the model's other options. Every part gets the same.
    progress : bool, optional
        Whether to show a progress bar. By default it does on a terminal or in a notebook.

    Returns
    -------
    Fleet
        ``each[part]`` is that part's `Fit`, ``each.table()`` has a row for each, and ``each.skipped`` has the reasons.
    """
    parts, shown = Parts(data, by), watched() if progress is None else progress
    own = {name: value for name, value in options.items() if name not in MODEL_OPTIONS}
    own_options({"method": method, **own})
    check_takes(method, prior)
    for one in prior.values() if isinstance(prior, Mapping) else [prior]:
        stated(one)
    draws = None if draws is None else whole("draws", draws, 2)
    recipe, model = (
        Recipe(method, picked(options), own, draws, resolve_seed(seed), prior),
        build_model(data, **picked(options)),
    )
    if method not in _WITHOUT_DRAWS:
        each = (draws or METHODS["bayes-grid" if method == AUTO else method].draws(model)) * (
            4 if method == "bayes" else 1
        )
        limits.check(
            len(parts) * each * model.size, 2 * limits.CELLS, "parts times draws times parameters", "Use fewer draws=."
        )
    everything = np.arange(len(parts))
    fitted = Fitted(_batches(parts, recipe, model, everything, executor, shown), {}, {}, {})
    left = _unsolved(everything, fitted.batches)
    fitted.notes.update({index: (note,) for index, note in parts.coarsely_rounded(np.setdiff1d(everything, left))})
    for index, solved, _ in work.one_by_one(parts, recipe, {}, left, Solved.of, executor, shown):
        if isinstance(solved, str):
            fitted.skipped[index] = solved
        else:
            fitted.solved[index] = solved
            fitted.notes.update({index: solved.solution.notes} if solved.solution.notes else {})
    if len(fitted.skipped) == len(parts):
        raise EstimationError(f"No part can be fitted. For {parts.labels[0]}: {fitted.skipped[0]}")
    for listed, what in (
        (fitted.skipped, "can't be fitted, and .skipped"),
        (fitted.notes, "have warnings, and .notes"),
    ):
        if listed:
            names = ", ".join(parts.labels[index] for index in sorted(listed)[:5]) + ", ..." * (len(listed) > 5)
            warn(f"{len(listed):,} of {len(parts):,} parts ({names}) {what} says why.")
    return Fleet(parts, recipe, fitted)


def restore(tree: xr.DataTree, version: int) -> Fleet:
    """Rebuild a saved fleet. Its batches are quicker to fit again than to read."""
    parts, recipe, solved, skipped, notes = saving.read(tree, version)
    among = np.setdiff1d(np.arange(len(parts)), [*solved, *skipped])
    fitted = Fitted([], solved, skipped, notes)
    if len(among):
        model = build_model(parts.data, **recipe.model)
        fitted = replace(fitted, batches=_batches(parts, recipe, model, among, None, False))
    return Fleet(parts, recipe, fitted)
