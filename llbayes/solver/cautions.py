"""What the likelihood shows that the data can't settle, which a fit by any method must say."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtri

from llbayes.arrays import Array
from llbayes.errors import EstimationError
from llbayes.model.building import variant
from llbayes.model.formulas.design import describe
from llbayes.model.likelihood import log_probability
from llbayes.model.model import Model
from llbayes.model.neighbours import Neighbours
from llbayes.model.parameters.parameter import Setting
from llbayes.solver.existence import power_limit
from llbayes.solver.maximum import Maximiser, Maximum

WITHIN_95 = chdtri(1, 0.05) / 2  # the fall in log-likelihood at the edge of a 95% interval
_UNFINISHED = 0.15
_FEW = 3
_WIDEST = 12
_MOST_JUDGED = 24  # settings in one question, since each can take a search
_NO_PLATEAU = "these data show no clear plateau, so a cure and a long tail can't be told apart."
_BORROWED = (
    "So the cure there, and life past the last observation there, rest on the family's form and on the other settings. "
    "Follow those units for longer, or ask only about ages that they reached."
)
_NO_CEILING = (
    "the data can't rule out an infinite scale, so B-lives have no upper bound. method='profile' shows that; a finite "
    "bound by the bootstrap or bayes comes from its approximation or prior."
)
NO_ANCHOR = (
    "the data can't rule out a scale of 0. So B-lives, R(t) and the life of a new unit have no lower bound but 0, "
    "whatever a Wald interval says. The hazard, conditional reliability and forecasts for survivors are sound. Add "
    "units observed from new, or use method='bayes' with a Prior on life."
)


def cautions(maximiser: Maximiser) -> list[str]:
    """Give a fit's warnings: those that hold everywhere, and those of the settings that were tested."""
    model = maximiser.model
    notes = _inexact(maximiser) + _rare_causes(model) if model.endings else []
    if not _can_be_unsettled(model):
        return notes
    local = cautions_at(maximiser, *Neighbours(model).tested()) if model.designs else []
    for maximum in maximiser.judged if _free_cure(model) or model.data.cut_off else ():
        notes += _no_plateau(maximum)
        if unbounded_life(maximum) and not any(note.endswith(_NO_CEILING) for note in local):
            notes.append(f"With these cutoffs {_NO_CEILING}")
    return list(dict.fromkeys(notes + local))


def cautions_at(maximiser: Maximiser, table: pd.DataFrame, settings: list[Setting]) -> list[str]:
    """Give the warnings that hold at some settings of the formulas, each naming those that it is about."""
    model = maximiser.model
    if not _can_be_unsettled(model):
        return []
    neighbours, found = Neighbours(model), dict[str, list[str]]()
    chosen = _most_remote(settings)
    for index, name in zip(chosen, describe(table.iloc[chosen]), strict=True):
        for text in _unsettled_at(maximiser, neighbours, table.iloc[[index]].astype(object).iloc[0], settings[index]):
            found.setdefault(text, []).append(name)
    return [f"At {_listed(list(dict.fromkeys(names)))}, {text}" for text, names in found.items()]


def _free_cure(model: Model) -> bool:
    return "cure" in model.added and "cure" not in model.fixed


def _can_be_unsettled(model: Model) -> bool:
    return bool(_free_cure(model) or model.endings or model.data.truncated)


def _listed(names: list[str]) -> str:
    return " and at ".join(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} other settings"


def _most_remote(settings: list[Setting]) -> list[int]:
    """Choose the distinct settings to judge. Of very many, take the furthest out in each term, and a spread."""
    terms = np.array([np.concatenate(list(setting.terms.values())) for setting in settings])
    distinct = np.sort(np.unique(terms, axis=0, return_index=True)[1])
    if len(distinct) > _MOST_JUDGED:
        spread = distinct[np.linspace(0, len(distinct) - 1, _MOST_JUDGED).astype(int)]
        distinct = np.unique(np.r_[terms.argmin(axis=0), terms.argmax(axis=0), spread])
    return [int(index) for index in distinct]


def _unsettled_at(maximiser: Maximiser, neighbours: Neighbours, values: pd.Series, setting: Setting) -> Iterator[str]:
    """Yield what the data can't settle at one setting, as words to follow its name."""
    model, groups = maximiser.model, neighbours.groups(values)
    used = model.data.used
    for rows in neighbours.at_levels(values) if model.endings else ():
        assert model.endings
        for code, label in enumerate(model.endings.labels):
            if (failures := used.units[rows & (model.endings.codes == code)].sum()) < _FEW:
                yield f"the cause {label!r} has only {failures} failure(s), so its own life there is barely known."
    none_from_new = any(used.entry[rows].all() for rows in groups)
    for maximum in maximiser.judged if _free_cure(model) or model.data.cut_off or none_from_new else ():
        floor = maximum.height - WITHIN_95
        if _free_cure(model):
            if _unfinished(maximum, groups) > _UNFINISHED:
                yield f"{_NO_PLATEAU} Follow-up there ends while many units that can fail are running. {_BORROWED}"
            elif any(ridge.endless(-1, floor) for ridge in maximum.ridges_at("cure", setting)):
                yield f"{_NO_PLATEAU} No cure at all there fits about as well. {_BORROWED}"
        scales = maximum.ridges_at("scale", setting) if model.data.cut_off or none_from_new else []
        if model.data.cut_off and any(ridge.endless(-1, floor) for ridge in scales):
            yield f"with these cutoffs {_NO_CEILING}"
        if none_from_new and any(ridge.endless(1, floor) for ridge in scales):
            yield f"with this late entry {NO_ANCHOR}"


def _rare_causes(model: Model) -> list[str]:
    assert model.endings
    return [
        f"The cause {label!r} has only {part.model.data.failures} failure(s), so its own life is barely known. "
        f"Merge it with another, assume its shape with fixed={{'{label}:shape': ...}}, or give it a Prior."
        for label, part in zip(model.endings.labels, model.parts, strict=True)
        if part.model.data.failures < _FEW and part.model.shape.fixed is None
    ]


def _inexact(maximiser: Maximiser) -> list[str]:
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


def _unfinished(maximum: Maximum, groups: list[Array]) -> float:
    """Give the share of the units that can fail which would outlast a group's longest follow-up, in the worst group."""
    model, used = maximum.problem.model, maximum.problem.model.data.used
    with np.errstate(all="ignore"):
        outlasting = model.lives(maximum.theta).failing.sf(np.log(np.where(used.failed, used.upper, used.lower)))
    return float(max((outlasting[rows].min() for rows in groups if not used.failed[rows].all()), default=0))


def _no_plateau(maximum: Maximum) -> list[str]:
    """Warn of a cure that the data as a whole don't show."""
    model = maximum.problem.model
    if not _free_cure(model):
        return []
    try:
        plain = Maximiser(variant(model, cure=False))
        needless = model.loglik(maximum.theta) - plain.model.loglik(plain.maximum.theta) < WITHIN_95
    except EstimationError:
        needless = False
    unfinished = 0 if model.designs else _unfinished(maximum, Neighbours(model).groups(None))
    if not (needless or unfinished > _UNFINISHED):
        return []
    evidence = (
        "The model with no cure fits them about as well"
        if needless
        else f"By this fit {unfinished:.0%} of the units that can fail would outlast the longest follow-up"
    )
    return [
        f"These data show no clear plateau, so a cure and a long tail can't be told apart. {evidence}. So the cure, "
        "and life past the last observation, rest on the family's form. Follow units for longer, or leave out cure=."
    ]


def open_ends(maximum: Maximum) -> list[tuple[Array, Array]]:
    """Give two points far along each ridge that never leaves the 95% likelihood region."""
    return [
        (ridge.points[:, place], far)
        for ridge in maximum.ridges
        for place, far in ridge.open_ends
        if ridge.values[place] > maximum.height - WITHIN_95
    ]


def unbounded_life(maximum: Maximum) -> bool:
    """Say whether cutoffs leave an infinite scale within the 95% likelihood region."""
    model = maximum.problem.model
    if not model.data.cut_off:
        return False
    if model.added or model.designs:
        return any(far[maximum.problem.a_index] < -20 for _, far in open_ends(maximum))
    return bool(model.loglik(maximum.theta) - power_limit(model, 1) <= WITHIN_95)
