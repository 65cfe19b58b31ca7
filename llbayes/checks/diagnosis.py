"""`diagnose`: what a fit leaves out, and the call that mends it."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from llbayes.arrays import Array, Seed
from llbayes.checks import findings
from llbayes.checks.findings import Examination, Finding
from llbayes.errors import LLBayesError
from llbayes.methods import resolve_seed
from llbayes.model.averages import USUAL_FAMILIES, Averaged
from llbayes.model.building import build, variant
from llbayes.model.model import Model
from llbayes.results.fit import Fit, rule_of
from llbayes.results.questions import points

CHECKS = ("covariate", "cause", "cure", "shape", "threshold", "fit", "family", "ties", "extrapolation")


def examine(model: Model, theta: Array | None, seed: int, at: Array | None, covariates: Any) -> dict[str, Finding]:
    """Run every check. `theta` is the estimate, if there is one."""
    found = {"ties": findings.ties(model), "extrapolation": findings.extrapolation(model, theta, at, covariates)}
    averaged = model.options.family if isinstance(model, Averaged) else None
    if averaged:
        found["family"] = Finding(False, "The answer is already an average over families.")
        model = model.parts[0].model if theta is None else model.leading(theta)[0]
    own = Examination(model.identified(), seed)
    if model.groups:  # these tests take units as independent, which those of one group are not
        found = {check: findings.unchecked("the fit has groups") for check in CHECKS} | found
        return found | {"cause": own.cause()}
    found["cause"] = own.attempt("cause")
    # A wrong shape or pooled conditions mimic every other fault, so those are sought with these two mended.
    if (held := own.attempt("held_shape")).flagged:
        found["shape"], own = held, Examination(variant(own.model, **held.options), seed, held.options)
    found["covariate"] = missing = own.attempt("covariate")
    if missing.options:
        own = Examination(variant(own.model, **missing.options), seed, missing.options)
        if averaged:
            found["covariate"] = replace(missing, options={"families": averaged, **missing.options}, function="average")
    for check in (check for check in CHECKS if check not in found):
        one = own.attempt(check)
        so = f"With {'those terms' if missing.options else 'a free shape'}: " * bool(own.added and not one.flagged)
        found[check] = replace(one, finding=so + one.finding)
    found |= _weighed(own, found)
    return {check: found[check] for check in CHECKS}


def _weighed(own: Examination, found: Mapping[str, Finding]) -> dict[str, Finding]:
    """Revise the findings that a cure or a threshold could explain instead, since each can pass for the other."""
    revised = {}
    if found["cure"].flagged and found["threshold"].flagged:
        cured = variant(own.model, cure=True)
        if not (given_cure := Examination(cured, own.seed).attempt("threshold")).flagged and given_cure.checked:
            revised["threshold"] = replace(given_cure, finding=f"With a cure: {given_cure.finding}")
    for rival in (check for check in ("cure", "threshold") if found[check].unfitted):
        for check in (check for check in ("cure", "threshold", "fit", "family") if found[check].flagged):
            caveat = f"A {rival} couldn't be fitted to these data, and may be the reason instead."
            revised[check] = replace(found[check], finding=f"{found[check].finding} {caveat}")
    return revised


def mending(model: Model, finding: Finding) -> dict[str, Any]:
    """Give all the options of the call that mends a finding: the model's own that it keeps, and the new ones."""
    if finding.function == "average":
        return dict(finding.options)
    family = model.options.family
    own = model.options.changed(family=family[0] if isinstance(family, list) else family)
    kept = own.stated
    try:
        build(model.life_data, own.changed(**finding.options))
    except LLBayesError:  # the mended model can't keep the user's additions
        kept = {name: value for name, value in kept.items() if name in ("family", "formula")}
    return {name: value for name, value in (kept | dict(finding.options)).items() if value != {}}


def as_call(model: Model, finding: Finding) -> str:
    """Write a finding's remedy for Python."""
    if not finding.mendable:
        return finding.advice
    arguments = "".join(f", {name}={value!r}" for name, value in mending(model, finding).items())
    return f"lb.{finding.function}(data{arguments})" + (f". {finding.advice}" if finding.advice else "")


def as_words(model: Model, finding: Finding) -> str:
    """Write the call that mends a finding as the flags of a command; nothing, if no call does."""
    given, words = mending(model, finding) if finding.mendable else {}, []
    if finding.function == "average":
        given = {"family": ",".join(given.pop("families", USUAL_FAMILIES)), **given}
    for name, value in given.items():
        if isinstance(value, dict):
            value = ",".join(f"{key}={one}" for key, one in value.items())
        elif isinstance(value, list):
            value = ",".join(map(str, value))
        words += [f"--{name.replace('_', '-')}", *[shlex.quote(str(value))] * (value is not True)]
    return " ".join(words) or "leave out the flags for the model" * finding.mendable


def tabulated(found: Mapping[str, Finding], remedies: Mapping[str, str]) -> pd.DataFrame:
    """Lay findings out by check."""
    rows = [(one.flagged, one.finding, remedies[check]) for check, one in found.items()]
    return pd.DataFrame(rows, pd.Index(list(found), name="check"), ["flagged", "finding", "remedy"])


def diagnose(fit: Fit, *, at: ArrayLike | None = None, covariates: Any = None, seed: Seed = 0) -> pd.DataFrame:
    """Look for what a fit leaves out. Under one sample in ten that follows the model gets any finding.

    Parameters
    ----------
    fit : Fit
        By any method: the checks use the maximum likelihood of its model.
    at : float or sequence of float, optional
        Times that you mean to ask about, for the check of extrapolation.
    covariates : dict or DataFrame, optional
        Settings that you mean to ask about, likewise.
    seed : int or Generator
        For the simulated test of fit.

    Returns
    -------
    DataFrame
        Indexed by check: covariate, cause, cure, shape, threshold, fit, family, ties and extrapolation. Each has
        ``flagged``, a ``finding`` in one sentence, and where it is flagged a ``remedy``.
    """
    rule, times = rule_of(fit), None if at is None else points("time", at)
    found = examine(rule.model, rule.solution.theta, resolve_seed(seed), times, covariates)
    return tabulated(found, {check: as_call(rule.model, one) for check, one in found.items()})
