"""The prior that a user states, in ranges or as PyMC's distributions."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import betaincinv, expit, logit

from llbayes.additions import ADDITIONS
from llbayes.errors import DataError, as_float, choice, fraction
from llbayes.families import FAMILIES
from llbayes.model.joint_prior import JointPrior, life_label
from llbayes.model.parameters.marginals import NAMED, POSITIVE, REAL, SHARE, SIGNED, Z95, Marginal, Range
from llbayes.model.parameters.parameter import NONNEGATIVE, Link
from llbayes.printing import Card, Printable
from llbayes.results import seam


def supports() -> dict[str, Range]:
    """Give the range of everything that can have a prior by name."""
    extras = {e.name: POSITIVE if e.positive else SIGNED for family in FAMILIES.values() for e in family.extras}
    added = {name: (link.low, link.high) for name, link in _added_links().items()}
    return {"shape": POSITIVE, "life": POSITIVE, "group_sd": POSITIVE, **added, **extras}


def _added_links() -> dict[str, Link]:
    return {one.name: one.link for addition in ADDITIONS.values() for one in addition.parameters}


class Prior(Printable):
    """What you believe before seeing the data. Whatever you leave out keeps its default.

    Each belief is a 95% range ``(low, high)``, or a PyMC distribution with constant parameters, given as
    ``pm.Gamma.dist(alpha=4, beta=2)`` or as ``("Gamma", {"alpha": 4, "beta": 2})``. A range becomes a lognormal for a
    positive parameter, a beta for ``cure``, and otherwise a normal.

    Parameters
    ----------
    shape : range or distribution, optional
    life : range or distribution, optional
        For the age by which a fraction `probability` has failed. With a formula, at the mean of the covariates.
        It is that of the units that can fail, counted from any threshold. With knots, `life` and `shape` are those of
        the straight line through the spline's two ends.
    probability : float
        0.5 makes `life` the median, and 0.1 the B10 life.
    coefficients : dict, optional
        A range for the coefficient of any of the formulas' terms, such as "dose" or "cure:dose", in the user's units.
    **others : range or distribution
        For ``tilt``, ``tail``, ``lambda1``, ``lambda2``, ``cure``, ``threshold`` or ``group_sd``.
    """

    def __init__(
        self,
        shape: Any = None,
        life: Any = None,
        probability: float = 0.5,
        *,
        coefficients: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> None:
        if "scale" in others:
            raise DataError("Give the prior on scale as life=(low, high): the log-logistic's scale is its median life.")
        self.probability = fraction("probability", probability)
        given = {name: value for name, value in {"shape": shape, "life": life, **others}.items() if value is not None}
        known = supports()
        self._beliefs = {name: parse(name, value, known[choice("prior", name, known)]) for name, value in given.items()}
        self._coefficients = {term: parse(term, value, REAL) for term, value in (coefficients or {}).items()}
        if any(belief.name != "Normal" for belief in self._coefficients.values()):
            raise DataError("The prior on a coefficient must be a range or a Normal.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.probability, *self._beliefs.values()))

    def _card(self) -> Card:
        beliefs = {**self._beliefs, **self._coefficients}
        return Card("Prior", {life_label(self.probability) if k == "life" else k: str(v) for k, v in beliefs.items()})


Priors = Prior | Mapping[Any, Prior] | None  # a dict gives one for each population


def stated(prior: object) -> JointPrior:
    """Give the rest of the package what a `Prior` says; nothing, if there is none."""
    if prior is None:
        return JointPrior("user", 0.5, {}, {})
    if not isinstance(prior, Prior):
        raise DataError(f"prior must be a Prior, such as Prior(shape=(1.5, 4)), not {type(prior).__name__}.")
    return JointPrior("user", prior.probability, prior._beliefs, prior._coefficients)  # noqa: SLF001


def parse(label: str, given: Any, support: Range) -> Marginal:
    """Turn a 95% range, a PyMC distribution, or a name with its keywords, into a belief within `support`."""
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if hasattr(given, "owner"):
        belief = _from_pymc(label, given)
    elif is_pair and isinstance(given[0], str) and isinstance(given[1], Mapping):
        belief = _from_name(label, *given)
    else:
        belief = _from_range(label, given, support)
        if belief.name == "LogNormal" or support == REAL:
            return belief
    if belief.name in ("Normal", "TruncatedNormal") and support != REAL:
        params = belief.params
        params["lower"] = max(params.get("lower", -np.inf), support[0])
        params["upper"] = min(params.get("upper", np.inf), support[1])
        belief = Marginal.of("TruncatedNormal", **params)
    with np.errstate(all="ignore"):
        low, high = belief.law.support()
    if not support[0] <= low < high <= support[1]:
        raise DataError(
            f"The prior on {label}, {belief}, must have valid parameters and stay within {support[0]:g} to "
            f"{support[1]:g}."
        )
    return belief


def _from_range(label: str, given: Any, support: Range) -> Marginal:
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
        raise DataError(
            f"The prior on {label} must be a range (low, high) or a distribution such as pm.Gamma.dist(4, 2), "
            f"not {given!r}."
        )
    low, high = map(as_float, ends)
    can_be_zero = _added_links().get(label) is NONNEGATIVE
    if can_be_zero and low == 0 < high < math.inf:  # a natural thing to say, which no lognormal does
        return Marginal.of("HalfNormal", sigma=high / Z95)
    if not (support[0] <= low < high <= support[1] and math.isfinite(high - low) and (low > 0 or support != POSITIVE)):
        raise DataError(
            f"The prior range for {label} must have {support[0]:g} < low < high < {support[1]:g}, not "
            f"({low:g}, {high:g}). "
            "For a known value, use fixed=."
        )
    if support == SHARE:
        return _beta(low, high)
    if support == POSITIVE:
        low, high = math.log(low), math.log(high)
    name = "LogNormal" if support == POSITIVE else "Normal"
    return Marginal.of(name, mu=(low + high) / 2, sigma=(high - low) / (2 * Z95))


def _beta(low: float, high: float) -> Marginal:
    """Give the beta distribution with this central 95% range; or, if one end is 0 or 1, with 95% inside the other."""
    from scipy.optimize import fsolve

    if low == 0 or high == 1:
        alpha, beta = (math.log(0.05) / math.log(end) if 0 < end < 1 else 1.0 for end in (low, 1 - high))
        return Marginal.of("Beta", alpha=alpha, beta=beta)
    wanted = logit([low, high])
    start = (2 * Z95 / np.ptp(wanted)) ** 2 / expit([-wanted.mean(), wanted.mean()]) + 0.3
    alpha, beta = np.exp(fsolve(lambda logs: logit(betaincinv(*np.exp(logs), [0.025, 0.975])) - wanted, np.log(start)))
    return Marginal.of("Beta", alpha=alpha, beta=beta)


def _from_name(label: str, name: str, params: Mapping[str, float]) -> Marginal:
    seam.arviz()
    import pymc as pm

    from llbayes.bayes.ops import double_precision

    build = getattr(pm, choice("prior distribution", name, NAMED)).dist
    try:
        with double_precision():
            variable = build(**params)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(f"The prior on {label} has wrong keywords for {name}: {error}") from None
    return _from_pymc(label, variable)


def _from_pymc(label: str, variable: Any) -> Marginal:
    import pymc as pm
    from pymc.exceptions import NotConstantValueError
    from pymc.pytensorf import constant_fold

    op: Any = getattr(variable.owner, "op", None)
    name = next((name for name in NAMED if isinstance(op, getattr(pm, name))), None)
    if name is None or variable.ndim:
        raise DataError(f"The prior on {label} must be one scalar distribution from: {', '.join(NAMED)}.")
    try:
        inputs = [float(value) for value in constant_fold(op.dist_params(variable.owner))]
    except NotConstantValueError:
        raise DataError(
            f"The prior on {label} must have constant parameters. For more, write your own model."
        ) from None
    return Marginal.of(name, **NAMED[name][0](*inputs))
