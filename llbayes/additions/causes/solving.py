"""The maximum of a model with causes, and the warnings of what its data can't settle."""

from collections.abc import Iterator

import numpy as np

from llbayes.errors import EstimationError
from llbayes.model.likelihood import log_probability
from llbayes.model.model import Model
from llbayes.solver import existence
from llbayes.solver.cautions import Place
from llbayes.solver.maximum import FLAT, Maximiser, Maximum, none_found

_FEW = 3  # failures
_WIDEST = 12  # so many intervals have their quadrature checked


def maximum(maximiser: Maximiser) -> Maximum:
    """Start from each cause's own maximum. Without intervals, that is already the answer."""
    model, problem, thetas = maximiser.model, maximiser.problem, []
    assert model.endings
    existence.check_some_lasted(model)
    for label, part in zip(model.endings.labels, maximiser.parts, strict=True):
        remedy = (
            f"Merge it with another cause, assume its shape with fixed={{'{label}:shape': ...}}, or use "
            "method='bayes' with a Prior."
        )
        if part.model.data.failures == 1 and part.model.shape.fixed is None:
            raise EstimationError(f"The cause {label!r} has only one failure, too few to estimate a shape. {remedy}")
        try:
            thetas.append(part.maximum.theta)
        except EstimationError as error:
            count = f"{part.model.data.failures:,} failures"
            remedy = "Merge it with another cause, or use method='bayes'." if model.designs else remedy
            raise EstimationError(
                f"The cause {label!r}, with {count}, can't be fitted. {remedy} (Of its failures alone: {error})"
            ) from None
    top = problem.climb(problem.sample, problem.point(np.concatenate(thetas))[:, None])
    if not top.converged[0] or problem.flatness(top)[0] < FLAT:
        raise none_found(model)
    return Maximum(problem, top)


def rare_at(model: Model, place: Place) -> Iterator[str]:
    """Warn of each cause with very few failures at one setting."""
    assert model.endings
    for rows in place.neighbours.at_levels(place.values):
        for code, label in enumerate(model.endings.labels):
            if (failures := model.data.used.units[rows & (model.endings.codes == code)].sum()) < _FEW:
                yield f"the cause {label!r} has only {failures} failure(s), so its own life there is barely known."


def rare(model: Model) -> list[str]:
    """Warn of each cause with very few failures."""
    assert model.endings
    return [
        f"The cause {label!r} has only {part.model.data.failures} failure(s), so its own life is barely known. "
        f"Merge it with another, assume its shape with fixed={{'{label}:shape': ...}}, or give it a Prior."
        for label, part in zip(model.endings.labels, model.parts, strict=True)
        if part.model.data.failures < _FEW and part.model.shape.fixed is None
    ]


def inexact(maximiser: Maximiser) -> list[str]:
    """Check the likelihood's quadrature, which resolves one steep rival, against the finer rule for incidence."""
    model, used = maximiser.model, maximiser.model.data.used
    rows = np.flatnonzero((used.lower < used.upper) & (used.upper < np.inf))
    if len(model.parts) < 3 or not len(rows):
        return []
    try:
        theta = maximiser.maximum.theta
    except EstimationError:
        return []
    with np.errstate(all="ignore"):
        rows = rows[np.argsort(used.lower[rows] / used.upper[rows])[:_WIDEST]]
        ends, error = np.log([used.lower[rows], used.upper[rows]]), 0.0
        for row, (start, end) in zip(rows, ends.T, strict=True):
            assert model.endings
            life, cause = model.lives(theta, np.array([row])), model.endings.codes[row]
            before, by_end = np.exp(life.log_incidence(cause, np.array([[start], [end]])))[:, 0]
            kind, half = ("left", 0.0) if start == -np.inf else ("interval", (end - start) / 2)
            found = log_probability(kind, life, np.array([end - half]), half, cause)[0]
            error += used.units[row] * abs(found - np.log(by_end - before)) if before < 0.99 * by_end else 0.0
    if not error > 0.01:
        return []
    return [
        f"Several steep causes act within one wide interval, so the log-likelihood is only good to about {error:.1g}, "
        "and the estimates are rough. Merge the steep causes, or narrow the widest intervals."
    ]
