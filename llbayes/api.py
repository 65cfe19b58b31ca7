"""`fit`, `compare`, `estimate` and `load`, and the table of methods behind them."""

import numbers
import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from llbayes import limits
from llbayes.arrays import Array, Seed
from llbayes.bayes import grid, nuts
from llbayes.bayes.priors import Prior
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, EstimationError, choice, warn, whole
from llbayes.frequentist import bootstrap, calibrated, estimators, gpq, mle, no_failures
from llbayes.frequentist.least_squares import POSITIONS
from llbayes.frequentist.profile import Profile
from llbayes.model import Model
from llbayes.results import storage
from llbayes.results.comparison import Comparison
from llbayes.results.fit import Fit
from llbayes.results.rules import Method, Pivotal, Posterior, Request, Rule, Solution
from llbayes.solver.maximum import Maximum, maximise, supremum

Methods = Iterable[str] | Mapping[str, Mapping[str, Any] | str]


def _maximum_likelihood(find: Callable[[Model], Maximum], request: Request) -> Solution:
    return no_failures.solve(request) if no_failures.applies(request.model) else mle.solve(request, find)


def _likelihood_rule(regular: type[Rule], request: Request, solution: Solution) -> Rule:
    if no_failures.applies(request.model):
        return no_failures.NoFailures(request, solution)
    return (Profile if "irregular" in solution.info else regular)(request, solution)


def _gpq(estimator: str, **options: Any) -> Method:
    return Method(
        partial(gpq.solve, estimator=estimator), Pivotal, 10_000, options, partial(gpq.obstacle, estimator=estimator)
    )


METHODS = {
    "bayes": Method(nuts.solve, nuts.Modelled, 1000, {"chains": 4, "tune": 500, "target_accept": None}, bayesian=True),
    "bayes-grid": Method(grid.solve, nuts.Modelled, obstacle=grid.obstacle, bayesian=True),
    "mle": Method(
        partial(_maximum_likelihood, maximise),
        partial(_likelihood_rule, mle.Wald),
        10_000,
        {"interval": ("transformed", "natural")},
        mle.obstacle,
    ),
    "profile": Method(
        partial(_maximum_likelihood, supremum), partial(_likelihood_rule, Profile), obstacle=mle.obstacle
    ),
    "calibrated": Method(mle.solve, calibrated.Calibrated, 2000, obstacle=calibrated.obstacle),
    "lse-gpq": _gpq("lse", positions=POSITIONS),
    "mle-gpq": _gpq("mle"),
    "bootstrap": Method(
        bootstrap.solve,
        bootstrap.Bootstrap,
        options={"estimator": estimators.ESTIMATORS, "interval": ("percentile", "standard", "bias-corrected")},
        obstacle=bootstrap.obstacle,
    ),
}
DEFAULT_METHODS = ("bayes", "lse-gpq", "bootstrap", "mle")
_OWN_POSTERIOR = "posterior"
_CONFOUNDED = (
    "Marshall-Olkin's tilt and scale can't be told apart: only the median scale * tilt**(1 / shape) is identified. "
    "This is the fit at tilt = 1, which is the log-logistic. To estimate one of the two, fix the other with fixed=."
)


def resolve_seed(seed: Seed) -> int:
    """Give one integer that stands for `seed`, so that any run can be repeated."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    if isinstance(seed, numbers.Integral) and 0 <= int(seed) < 2**64:
        return int(seed)
    raise DataError(f"seed must be a whole number from 0 to 2**64 - 1, or a NumPy Generator, not {seed!r}.")


def resolve_options(method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Check a method's options, and fill in its defaults."""
    known = METHODS[choice("method", method, METHODS)].options
    options = {name: default[0] if isinstance(default, tuple) else default for name, default in known.items()}
    for name, value in given.items():
        allowed = known[choice(f"option of method {method!r}:", name, known)]
        plain = value.item() if isinstance(value, np.generic) else value
        options[name] = choice(name, plain, allowed) if isinstance(allowed, tuple) else plain
    return options


def _obstacle(model: Model, method: str, options: Mapping[str, Any]) -> str | None:
    settled = resolve_options(method, options)
    return METHODS[method].obstacle(model if METHODS[method].bayesian else model.identified(), settled)


def applicable(model: Model) -> list[str]:
    """List the methods that apply to a model, with their default options."""
    return [name for name in METHODS if _obstacle(model, name, {}) is None]


def check_applies(model: Model, method: str | None = None, **options: Any) -> None:
    """Refuse a method, or with none the option ``estimator``, that doesn't apply, and say which do."""
    if method is None:
        name, model = choice("estimator", options["estimator"], estimators.ESTIMATORS), model.identified()
        if reason := estimators.obstacle(model, name):
            others = ", ".join(other for other in estimators.ESTIMATORS if estimators.obstacle(model, other) is None)
            raise EstimationError(f"The estimator {name!r} doesn't apply: {reason}. These do: {others}.")
    elif reason := _obstacle(model, method, options):
        others = ", ".join(other for other in applicable(model) if other != method)
        raise EstimationError(f"method={method!r} doesn't apply: {reason}. These methods do: {others}.")


def _about_data(data: LifeData) -> list[str]:
    """Give the warnings that the data call for, whatever the method."""
    notes = [data._ties.note] if data._ties and data._coarse else []
    if data._changing:
        notes.append(
            f"The value of {' and '.join(data._changing)} changes within some units. The model fitted gives a unit, at "
            "each age, the hazard of one that had always had its present values, so earlier values leave no mark. That "
            "is not a cumulative-exposure (step-stress) model. Predictions and forecasts hold the covariates constant."
        )
    return notes


def run(
    model: Model,
    method: str,
    seed: int,
    prior: Prior | None = None,
    draws: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit without issuing the fit's notes as warnings."""
    settled, chosen = resolve_options(method, options), METHODS[method]
    if prior is not None and not chosen.bayesian:
        raise DataError(f"method={method!r} takes no prior. Use method='bayes' or 'bayes-grid', or leave prior out.")
    slow = method == "bayes" and (model.groups or model.free_extras)  # such parameters mix slowly
    count = chosen.draws * (4 if slow else 1) if draws is None else whole("draws", draws, 2)
    limits.check(count, limits.DRAWS, "draws", "Use fewer: 100,000 already give bounds to about three digits.")
    limits.check(count * model.size, limits.CELLS, "draws times parameters", "Use fewer draws.")
    request = Request(model if chosen.bayesian else model.identified(), method, settled, count, seed)
    check_applies(model, method, **settled)
    solution = chosen.solve(request, prior, progress) if chosen.bayesian else chosen.solve(request)
    if request.model is not model:
        solution = replace(solution, notes=(_CONFOUNDED, *solution.notes))
    if about_data := _about_data(model.data):
        solution = replace(solution, notes=(*solution.notes, *about_data))
    return Fit(chosen.rule(request, solution))


def fit(
    data: LifeData,
    method: str = "bayes",
    *,
    family: str = "loglogistic",
    formula: str | None = None,
    group: str | None = None,
    prior: Prior | None = None,
    fixed: Mapping[str, float] | None = None,
    draws: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit a lifetime model by one method.

    Parameters
    ----------
    data : LifeData
    method : str
        bayes, bayes-grid, mle, profile, calibrated, lse-gpq, mle-gpq or bootstrap.
    family : str
        loglogistic, marshall-olkin, arcsine, transmuted, cubic-transmuted, burr12, weibull or lognormal.
    formula : str, optional
        Covariates for an accelerated failure time model, such as ``"arrhenius(temperature) + voltage"``.
    group : str, optional
        A column whose groups each get a random shift of log life. Only for ``method="bayes"``.
    prior : Prior, optional
        By default the reference prior where its posterior is proper, and otherwise a weak one.
    fixed : dict, optional
        Parameters to hold, such as ``{"shape": 2}``.
    draws : int, optional
        By default 1,000 per chain for bayes (4,000 with groups or extra parameters),
        2,000 per test for calibrated, and otherwise 10,000.
    seed : int or Generator, optional
        One seed gives one result.
    progress : bool, optional
        Whether NUTS shows a progress bar. By default it does on a terminal or in a notebook.
    **options
        The method's own. bayes: ``chains``, ``tune``, ``target_accept``. mle: ``interval`` ("transformed" or
        "natural"). lse-gpq: ``positions`` ("kaplan-meier" or "benard"). bootstrap: ``estimator`` (see `estimate`) and
        ``interval`` ("percentile", "standard" or "bias-corrected").

    Returns
    -------
    Fit

    Raises
    ------
    EstimationError
        If these data cannot support this fit, with the reason and what to do instead.
    """
    result = run(
        Model(data, family, formula, group, fixed), method, resolve_seed(seed), prior, draws, progress, **options
    )
    for note in result.notes:
        warn(note)
    return result


def approaches(methods: Methods | str) -> dict[str, dict[str, Any]]:
    """Give each label's options, with its method among them."""
    if isinstance(methods, Mapping):
        given = {}
        for label, options in methods.items():
            if not isinstance(options, str | Mapping):
                raise DataError(f'methods[{label!r}] must be a dict such as {{"method": "mle"}}, not {options!r}.')
            given[str(label)] = {"method": options} if isinstance(options, str) else {"method": label, **options}
    else:
        given = {name: {"method": name} for name in ([methods] if isinstance(methods, str) else methods)}
    for options in given.values():
        resolve_options(
            options["method"],
            {k: v for k, v in options.items() if k not in ("method", "prior", "draws", "family", "fixed")},
        )
    return given


def specialised(model: Model, approach: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Give the model that an approach fits, if it sets its own family or fixed values, and its other options."""
    options = dict(approach)
    if "family" in options or "fixed" in options:
        family, fixed = options.pop("family", model.family.name), options.pop("fixed", model.fixed)
        model = Model(model.data, family, model.formula, model.group, fixed)
    return model, options


def compare(
    data: LifeData,
    methods: Methods | None = None,
    *,
    family: str = "loglogistic",
    formula: str | None = None,
    group: str | None = None,
    prior: Prior | None = None,
    fixed: Mapping[str, float] | None = None,
    draws: int | None = None,
    seed: Seed = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit one data set by several methods.

    Parameters
    ----------
    data : LifeData
    methods : list or dict, optional
        Names of methods, or a dict from labels to options, as in ``{"BC": {"method": "bootstrap", "interval":
        "bias-corrected"}}``, which may also set ``family``, ``fixed``, ``prior`` and ``draws``. By default bayes,
        lse-gpq, bootstrap and mle; any of those that doesn't apply is listed in ``skipped`` with its reason.
    family, formula, group, prior, fixed, draws, seed, progress
        As for `fit`. The prior goes to the Bayesian methods, and each fit is what `fit` gives with the same seed.

    Returns
    -------
    Comparison
    """
    model, chosen = Model(data, family, formula, group, fixed), DEFAULT_METHODS if methods is None else methods
    result = run_each(model, chosen, resolve_seed(seed), prior, draws, progress, skip=methods is None)
    for note in result.notes:
        warn(note)
    return result


def run_each(
    model: Model, methods: Methods, seed: int, prior: Prior | None, draws: int | None, progress: bool | None, skip: bool
) -> Comparison:
    """Fit by each method. With `skip`, one that these data can't support is listed instead of raised."""
    chosen = approaches(methods)
    if not chosen:
        raise DataError("methods is empty. Name at least one.")
    if prior is not None and not any(METHODS[options["method"]].bayesian for options in chosen.values()):
        raise DataError("None of these methods takes a prior. Add 'bayes' or 'bayes-grid', or leave prior out.")
    fits, refusals = {}, {}
    for label, own in chosen.items():
        defaults = {"draws": draws, "prior": prior if METHODS[own["method"]].bayesian else None}
        special, options = specialised(model, defaults | own)
        try:
            fits[label] = run(special, seed=seed, progress=progress, **options)
        except EstimationError as error:
            if not skip:
                raise
            refusals[label] = error
    if not fits:
        raise next(iter(refusals.values()))
    return Comparison(fits, {label: str(error) for label, error in refusals.items()})


def point_estimate(model: Model, estimator: str) -> Array:
    """Give theta by an estimator, or say why it doesn't apply."""
    check_applies(model, estimator=estimator)
    return estimators.estimate(model.identified(), estimator)


def estimate(
    data: LifeData, estimator: str = "mle", *, family: str = "loglogistic", fixed: Mapping[str, float] | None = None
) -> dict[str, float]:
    """Give a point estimate alone.

    Parameters
    ----------
    data : LifeData
    estimator : str
        mle or lse; or, for complete log-logistic data, one of Zheng et al.'s: sa, aml, cml, csa and caml. The last
        four are corrected; add ``-published`` to follow the paper to the letter.
    family, fixed
        As for `fit`.

    Returns
    -------
    dict
        The parameters by name.
    """
    model = Model(data, family, fixed=fixed)
    theta = point_estimate(model, estimator)
    if model.tilt_is_confounded:
        warn(_CONFOUNDED)
    for note in _about_data(model.data):
        warn(note)
    return {name: float(value) for name, value in model.named(theta).items()}


def from_posterior(
    trace: Any, data: LifeData, *, family: str = "loglogistic", fixed: Mapping[str, float] | None = None
) -> Fit:
    """Wrap the posterior of your own PyMC model as a `Fit`.

    Parameters
    ----------
    trace : DataTree or InferenceData
        With scalar variables ``shape`` and ``scale``, and the family's extras.
    data : LifeData
        What the model was fitted to.
    family, fixed
        As for `fit`.

    Returns
    -------
    Fit
    """
    model = Model(data, family, fixed=fixed)
    solution = nuts.adopt(model, trace)
    for note in solution.notes:
        warn(note)
    assert solution.draws is not None
    return Fit(Posterior(Request(model, _OWN_POSTERIOR, {}, solution.draws.shape[2], 0), solution))


def _restore(packed: xr.DataTree, version: int) -> Fit:
    request, solution, tree = storage.unpack(packed, version)
    rule = Posterior if request.method == _OWN_POSTERIOR else METHODS[choice("method", request.method, METHODS)].rule
    result = Fit(rule(request, solution))
    if version == 1 and isinstance(result._rule, mle.Wald) and (note := result._rule.outdated()):
        warn(note)
        return Fit(rule(request, replace(solution, draws=None, notes=(*solution.notes, note))))
    result.tree = tree
    return result


def load(path: str | os.PathLike[str]) -> Fit | Comparison:
    """Open a saved fit or comparison. No code from the file is run.

    Parameters
    ----------
    path : str or path
        A file written by ``save``, by this release or an earlier one.

    Returns
    -------
    Fit or Comparison
        It answers every query as the original did.
    """
    with storage.reading(path) as tree:
        version = int(tree.attrs["format_version"])
        if tree.attrs["holds"] == "fit":
            return _restore(tree, version)
        packed, skipped = storage.unpack_comparison(tree)
        return Comparison({label: _restore(node, version) for label, node in packed.items()}, skipped)
