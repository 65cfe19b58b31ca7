"""The default prior: what a user's prior leaves out, filled in to suit the data."""

from dataclasses import dataclass

import numpy as np

from llbayes.bayes.user_prior import Prior, parse, stated
from llbayes.errors import DataError, EstimationError, choice
from llbayes.model.joint_prior import JointPrior
from llbayes.model.marginals import POSITIVE
from llbayes.model.model import Model
from llbayes.solver.maximum import Maximiser, Maximum

_WEAK_SHAPE = (0.2, 20.0)
_WEAK_LIFE_FACTOR = 1000.0


@dataclass(frozen=True)
class Resolved:
    """A whole prior, with what was learnt in choosing it."""

    prior: JointPrior
    # The MLE with no groups and the extras held, or failing that without the covariates too; None if there is none.
    guide: Maximum | None
    notes: tuple[str, ...]


def _guide(maximiser: Maximiser) -> Maximum:
    """Maximise over shape, scale and any terms, since it is their prior that can leave the posterior improper."""
    model = maximiser.model
    if model.groups or model.free_extras:
        held = {name: value for name, value in model.fixed.items() if name != "scale" or not model.free_extras}
        if "shape" in held:
            held.pop("scale", None)
        extras = dict(zip(model.family.parameters[2:], model.base_extras, strict=True))
        maximiser = Maximiser(model.changed(group=None, fixed=held | extras))
    try:
        return maximiser.maximum
    except EstimationError:
        if not model.design:
            raise
    return Maximiser(maximiser.model.changed(formula=None)).maximum


def resolve(maximiser: Maximiser, prior: Prior | None) -> Resolved:
    """Fill in what `prior` leaves out."""
    model, given = maximiser.model, stated(prior)
    _check_names(model, given)
    beliefs, probability, data, used = dict(given.beliefs), given.probability, model.data, model.data.used
    if not len(used.lower):
        raise EstimationError("No unit was watched for any time, so these data say nothing about life.")
    guide, notes = None, []
    try:
        guide = _guide(maximiser)
    except EstimationError as error:
        if not {"shape", "life"} & set(beliefs):
            raise EstimationError(f"{error} (With the default prior, the answer would be the prior's alone.)") from None
        if not data.failures and "life" not in beliefs and "scale" not in model.fixed:
            raise EstimationError(
                "With no failures the data set no upper limit on life, so the prior must: give "
                "Prior(life=(low, high)). Or assume a shape for a lower bound, with method='mle' and "
                "fixed={'shape': ...}."
            ) from None
        notes.append("These data have no finite MLE, so the answer leans heavily on the prior. Try others, too.")

    located = used.units @ (used.failed & (used.lower > 0))
    needed = model.free[: model.scale.place.stop].sum()
    proper = guide is not None and located >= needed and ((used.entry == 0) & (used.lower > 0)).any()
    weak, separated = [], proper and guide is not None and guide.problem.model.terms != model.terms
    if separated:  # a flat prior could let shape run off
        notes.append(
            "With these covariates there is no finite MLE, so some bounds are the prior's more than the data's."
        )
    if "shape" not in {*beliefs, *model.fixed} and (not proper or model.groups or separated):
        beliefs["shape"] = parse("shape", _WEAK_SHAPE, POSITIVE)
        weak.append("shape")
    if "life" not in beliefs and "scale" not in model.fixed and not proper:
        typical = float(np.exp(np.average(np.log(used.upper[used.failed]), weights=used.units[used.failed])))
        probability = data.failures / used.units.sum() / 2
        beliefs["life"] = parse("life", (typical / _WEAK_LIFE_FACTOR, typical * _WEAK_LIFE_FACTOR), POSITIVE)
        weak.append("life")
    if weak and not proper:
        notes.append(
            f"These data are too few, or too heavily truncated, for the reference prior, so {' and '.join(weak)} got a "
            "weak one, which will affect the answer. Give your own Prior if you can."
        )
    for name, parameter in model.parameters.items():
        if parameter.prior and parameter.fixed is None:
            beliefs.setdefault(name, parameter.prior)
    kind = "user" if given.beliefs or given.coefficients else "weak" if weak else "reference"
    return Resolved(JointPrior(kind, float(probability), beliefs, given.coefficients), guide, tuple(notes))


def _check_names(model: Model, given: JointPrior) -> None:
    for name in given.beliefs:
        parameter = "scale" if name == "life" else name
        if parameter in model.fixed:
            raise DataError(f"{parameter} is fixed, so it can't also have a prior on {name}. Drop one of the two.")
        if parameter not in model.parameters:
            raise DataError(f"The prior is on {name}, but this model has only {', '.join(model.names)}.")
    for term in given.coefficients:
        choice("term", term, model.terms)
