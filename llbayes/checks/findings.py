"""The checks behind `diagnose`. Most fit a larger model, and flag it where a likelihood-ratio test is decisive.

The sizes of the tests add up to under a tenth, so that data which follow the model seldom get any finding.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from llbayes.additions.causes.columns import causes_in, has_gaps
from llbayes.arrays import Array
from llbayes.checks import columns
from llbayes.checks.goodness import simulated_tests
from llbayes.checks.nested import null_statistics
from llbayes.checks.outcome import simulated_p_value
from llbayes.data.lifedata import wrapped
from llbayes.data.times import span
from llbayes.errors import EstimationError, LLBayesError, collected
from llbayes.frequentist import mle
from llbayes.model.averages import USUAL_FAMILIES
from llbayes.model.building import build, variant
from llbayes.model.formulas.design import describe, typical
from llbayes.model.lives.distribution import log_quantile
from llbayes.model.model import Model
from llbayes.model.neighbours import Neighbours
from llbayes.printing import rounded
from llbayes.results.quantities import quantity_target
from llbayes.results.questions import Settings, Shared, columns_used
from llbayes.results.rules import Request
from llbayes.solver import climbing
from llbayes.solver.cautions import unbounded_life
from llbayes.solver.maximum import Maximiser
from llbayes.solver.starts import starts

_SIZES = {"covariate": 0.015, "cure": 0.01, "shape": 0.01, "threshold": 0.01, "fit": 0.014}
_LIKELIER = 3.0  # in log-likelihood: odds of 20 to 1
_SIMULATED_ROWS = 2000
_BEYOND_DOUBT, _WORTH_SIMULATING = 1e-8, 0.1  # p-values
_FEWEST = 5  # failures, for any test but that of covariates


@dataclass(frozen=True)
class Finding:
    """One check's result. `options` are the arguments of `function` that mend it, and `advice` is any other remedy."""

    flagged: bool
    finding: str
    options: Mapping[str, Any] = field(default_factory=dict)
    advice: str = ""
    function: str = "fit"
    checked: bool = True
    unfitted: bool = False  # whether it went unchecked because the larger model has no estimate

    @property
    def mendable(self) -> bool:
        """Whether a call mends it."""
        return bool(self.options) or self.function == "average"


def unchecked(reason: str, unfitted: bool = False) -> Finding:
    """Give the result of a check that couldn't be run."""
    return Finding(False, f"Not checked: {reason}.", checked=False, unfitted=unfitted)


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def _height(model: Model) -> float:
    """Give the highest log-likelihood. For a level with no failures that is a limit, which serves as well."""
    maximiser = Maximiser(model)
    try:
        return float(model.loglik(maximiser.supremum.theta))
    except EstimationError:
        if model.endings:
            return sum(_height(part.model) for part in model.parts)
        if not model.design or model.added or model.data.failures <= model.free.sum():
            raise
    problem = maximiser.problem
    top = climbing.climb(problem, problem.sample, starts(problem)[:, :1], np.zeros(1, dtype=int), iterations=40)
    return float(model.loglik(problem.theta(top.point[:, 0])))


def _p_value(small: Model, large: Model, gain: float, boundary: bool = False) -> float:
    """Give the likelihood-ratio test's, with the statistic shrunk as for a normal regression on so many failures."""
    failures, extra = small.data.failures, int(large.free.sum() - small.free.sum())
    shrunk = 2 * max(np.nan_to_num(gain), 0) * max(failures - large.free.sum() + extra / 2, 0) / failures
    return float(chdtrc(max(extra, 1), shrunk)) / (1 + boundary)


def _joined(formula: str | None, term: str) -> str:
    return f"{formula} + {term}" if formula else term


class _Term(NamedTuple):
    """A term that a formula might lack, and what that would mean. A simpler one is preferred, by the `handicap`."""

    text: str
    column: str
    meaning: str
    handicap: int = 1


@dataclass(frozen=True)
class Examination:
    """The checks of one model. `added` are the options by which it already differs from the user's."""

    model: Model
    seed: int
    added: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def height(self) -> float:
        """The model's own highest log-likelihood."""
        return _height(self.model)

    @cached_property
    def _spare(self) -> list[str]:
        table, taken = self.model.data.covariates, [*columns_used([self.model]), self.model.options.keywords["cause"]]
        return [name for name in ([] if table is None else table) if name not in taken]

    @cached_property
    def _conditions(self) -> list[str]:
        data = self.model.data
        return [name for name in self._spare if not causes_in(data, name) and columns.is_condition(data, name)]

    def _test(self, boundary: bool = False, **options: Any) -> float:
        large = variant(self.model, **options)
        return _p_value(self.model, large, _height(large) - self.height, boundary)

    def _result(self, check: str, p_value: float, found: str, absent: str, **options: Any) -> Finding:
        if p_value < _SIZES[check]:
            return Finding(True, f"{found} ({_p(p_value)}).", {**self.added, **options})
        return Finding(False, f"{absent} ({_p(min(p_value, 1))}).")

    def _where_known(self, name: str) -> "Examination":
        """Give the examination of the rows that have a value in one column."""
        data = self.model.data
        assert data.covariates is not None
        known = data.covariates[name].notna().to_numpy()
        if known.all():
            return self
        filled = data.covariates.assign(**{name: data.covariates[name].ffill().bfill()})
        kept = wrapped(replace(data, count=data.count * known, covariates=filled, stated_scheme=None))
        return Examination(build(kept, self.model.options), self.seed)

    def _terms(self) -> Iterator[_Term]:
        """Yield each term worth trying."""
        design = self.model.design
        for name, term in ((name, columns.term(name)) for name in self._conditions):
            yield _Term(term, name, f"Life depends on {name}, which the model leaves out")
            if columns.could_be_codes(self.model.data, name):
                yield _Term(f"C({term})", name, f"Life differs between the values of {name}, which are pooled", 100)
        for name in design.columns if design else ():
            if design and design.levels(name) is None and design.table[name].nunique() > 2:
                yield _Term(
                    f"I({columns.term(name)}**2)", name, f"The formula doesn't follow how life bends with {name}"
                )

    def covariate(self, most: int = 5) -> Finding:
        """Add the terms that matter, one at a time, up to so many."""
        tried: dict[_Term, float] = {}
        for term in self._terms():
            with suppress(LLBayesError):
                tried[term] = self._where_known(term.column)._test(formula=_joined(self.model.formula, term.text))  # noqa: SLF001
        passed = ", ".join(name for name in self._spare if name not in self._conditions)
        others = f" Passed over as a date, an identifier or an outcome: {passed}." * bool(passed)
        if not tried:
            return Finding(False, f"There is no unused column that could be a covariate.{others}")
        p_value = min(*(len(tried) * one for one in tried.values()), 1)
        if p_value >= _SIZES["covariate"]:
            names = ", ".join(dict.fromkeys(term.column for term in tried))
            return Finding(False, f"No further term clearly matters, in {names} ({_p(p_value)}).{others}")
        clear = [term for term in tried if len(tried) * tried[term] < _SIZES["covariate"]]
        text, name, said, _ = min(clear, key=lambda term: term.handicap * tried[term])
        formula = _joined(self.model.formula, text)
        said += f" ({_p(p_value)})"
        if self._where_known(name) is not self:
            return Finding(True, f"{said}.", advice=f"Fill in its missing values, and add formula={formula!r}.")
        more = Examination(variant(self.model, formula=formula), self.seed).covariate(most - 1) if most > 1 else None
        if more and more.options:
            formula, said = more.options["formula"], f"{said}, and further terms matter too"
        hedge = "; add a column only if it was known before the units ran" * (name in self._conditions)
        return Finding(True, f"{said}{hedge}.", {**self.added, "formula": formula})

    def cause(self) -> Finding:
        """Look for a column of causes."""
        for name in [] if self.model.endings else self._spare:
            if causes := causes_in(self.model.data, name):
                said = f"The column {name} seems to name {len(causes)} causes of failure ({', '.join(causes)})"
                advice = "First give every failure a cause, such as 'unknown'." * has_gaps(self.model.data, name)
                return Finding(True, f"{said}, which the model pools.", {**self.added, "cause": name}, advice)
        return Finding(
            False, "Each cause has its own life." if self.model.endings else "No column names several causes."
        )

    def held_shape(self) -> Finding:
        """Test a shape that the user fixed."""
        if not (held := [name for name in self.model.fixed if name.rpartition(":")[2] == "shape"]):
            return Finding(False, "")
        rest = {name: value for name, value in self.model.fixed.items() if name not in held}
        return self._result("shape", self._test(fixed=rest), "The data contradict the fixed shape", "", fixed=rest)

    def cure(self) -> Finding:
        """Test for a share that never fails."""
        if "cure" in self.model.added:
            return Finding(False, "The model allows for units that never fail.")
        if self.model.data.used.failed.all():
            return Finding(False, "Every unit failed, so there is no plateau.")
        found = "The failures dry up, as if some units can never fail"
        return self._result("cure", self._test(True, cure=True), found, "There is no clear plateau", cure=True)

    def shape(self) -> Finding:
        """Test whether the spread of life differs with any condition."""
        model, tried = self.model, {}
        own = model.designs["shape"].columns if "shape" in model.designs else []
        in_formula = model.design.columns if model.design else []
        for name in (name for name in [*in_formula, *self._conditions] if name not in own):
            with suppress(LLBayesError):
                options: dict[str, Any] = {}
                options["formula"] = model.formula if name in in_formula else _joined(model.formula, columns.term(name))
                small = Examination(variant(model, **options), self.seed) if name not in in_formula else self
                options["shape_formula"] = _joined(model.options.keywords["shape_formula"], columns.term(name))
                tried[name] = small._test(**options), options  # noqa: SLF001
        if not tried:
            return Finding(False, "Not checked: there are no further conditions whose shapes can be compared.")
        best = min(tried, key=lambda name: tried[name][0])
        found, absent = (
            f"The spread of life changes with {best}, so one shape doesn't suit all",
            "One shape suits all conditions",
        )
        return self._result("shape", tried[best][0] * len(tried), found, absent, **tried[best][1])

    def threshold(self) -> Finding:
        """Test for an age before which nothing fails."""
        if "threshold" in self.model.added:
            return Finding(False, "The model has a threshold.")
        large, advice = variant(self.model, threshold=True), ""
        try:
            gain = _height(large) - self.height
        except EstimationError:  # then judge one that is as far before the first failure as the third is after
            first = np.unique(large.data.used.upper)[:3]
            held = {"threshold": max(2 * first[0] - first[-1], 0.0)}
            gain, advice = (
                _height(variant(large, fixed=large.fixed | held)) - self.height,
                "It has no MLE, so use method='bayes'.",
            )
        found = "Failures start abruptly, as if no unit can fail before some age"
        p_value = _p_value(self.model, large, gain, True)
        if _BEYOND_DOUBT < p_value < _WORTH_SIMULATING:  # for a threshold, the chi-squared law's is too small
            draws = 499 if len(self.model.data) <= _SIMULATED_ROWS else 199
            simulated = null_statistics(Maximiser(self.model), large, draws, self.seed)
            p_value = float(simulated_p_value(2 * gain, np.nan_to_num(simulated, nan=np.inf)))
        result = self._result("threshold", p_value, found, "There is no clear sign of a threshold", threshold=True)
        return replace(result, advice=advice) if result.flagged else result

    def fit(self) -> Finding:
        """Test the family against a spline, which any rows allow, and by Anderson and Darling's distance."""
        model, p_values, options = self.model, [], {}
        knots = 2 * len(model.log_knots) - 3 if model.log_knots else 1 if model.data.failures < 40 else 2
        with suppress(LLBayesError):
            p_values.append(self._test(knots=max(knots, 1)))
            options = {"knots": max(knots, 1)}
        for part in model.parts if model.endings else ():
            with suppress(LLBayesError):
                p_values.append(Examination(part.model, self.seed)._test(knots=1))  # noqa: SLF001
        ties = model.data.ties
        if len(model.data) <= _SIMULATED_ROWS and not (model.data.vague or (ties and ties.coarse)):
            with suppress(LLBayesError):
                draws = 299 if model.added or model.free_extras or model.designs else 999
                p_values.append(float(simulated_tests(Maximiser(model), "mle", draws, self.seed).loc["ad", "p_value"]))
        if not p_values:
            return unchecked("no test of fit applies to this model and these rows")
        found, absent = f"The {model.title} model fits these data poorly", f"At its MLE the {model.title} model fits"
        result = self._result("fit", min(p_values) * len(p_values), found, absent, **options)
        return (
            result
            if options or not result.flagged
            else replace(result, options={}, advice="Try other families with rank.")
        )

    def family(self) -> Finding:
        """Ask whether a family that fits far better, or as well, gives another answer."""
        model, chances = self.model, np.array([0.01, 0.1, 0.5, 0.9])
        setting = Settings(model, Shared(typical(model.designs.values(), most=1)) if model.designs else None).only
        request = Request(Maximiser(model), "mle", {}, 100, self.seed)
        if (solution := mle.solve(request)).irregular or unbounded_life(request.maximiser.maximum):
            return unchecked("the estimate is on a boundary, or the data set no limit on life")
        ours, errors = mle.Wald(request, solution).linked_errors(quantity_target(model, "quantile", chances, setting))
        for name, gain, theirs in self._rivals(chances):
            moved = np.nan_to_num(np.abs(theirs - ours) / errors, posinf=0)
            worst = int(moved.argmax()) if gain > _LIKELIER else 1
            if (gain > _LIKELIER and moved[worst] > 1) or (gain > 0 and moved[worst] > 2):
                new, old = (rounded(np.exp(lives[worst])) for lives in (theirs, ours))
                said = (
                    f"The answer depends on the family: the {name} fits {'far ' * (gain > _LIKELIER)}better, and puts "
                    f"B{100 * chances[worst]:g} at {new}, not {old}."
                )
                if model.added or model.fixed:
                    return Finding(True, said, {**self.added, "family": name})
                families = (
                    {} if model.family_name in USUAL_FAMILIES else {"families": [model.family_name, *USUAL_FAMILIES]}
                )
                return Finding(
                    True,
                    said,
                    {**families, **({"formula": model.formula} if model.formula else {})},
                    function="average",
                )
        return Finding(
            False, "No other usual family both fits better and moves the B-lives beyond their own uncertainty."
        )

    def _rivals(self, chances: Array) -> Iterator[tuple[str, float, Array]]:
        """Yield, likeliest first, each other family with its gain in log-likelihood and its log quantiles."""
        found, held = [], {name: value for name, value in self.model.fixed.items() if name in ("cure", "threshold")}
        for name in (name for name in USUAL_FAMILIES if name != self.model.family_name and held == self.model.fixed):
            with suppress(LLBayesError):
                rival = variant(self.model, family=name)
                theta = Maximiser(rival).maximum.theta
                setting = Settings(
                    rival, Shared(typical(rival.designs.values(), most=1)) if rival.designs else None
                ).only
                found.append(
                    (name, float(rival.loglik(theta)) - self.height, log_quantile(rival.life(theta, setting), chances))
                )
        yield from sorted(found, key=lambda one: -one[1])

    def attempt(self, check: str) -> Finding:
        """Run one check by name, or say why it can't be run."""
        if check != "cause" and self.model.data.failures < (3 if check == "covariate" else _FEWEST):
            return unchecked("there are too few failures")
        try:
            with collected(), np.errstate(all="ignore"):
                return getattr(self, check)()  # type: ignore[no-any-return]
        except LLBayesError as error:
            return unchecked(str(error).split(". ")[0].rstrip("."), isinstance(error, EstimationError))


def ties(model: Model) -> Finding:
    """Look for rounding coarse enough to bias the fit."""
    found = model.data.ties
    if not (found and found.coarse):
        return Finding(False, "The times are not rounded coarsely enough to matter.")
    ways = "rounding='nearest', 'up' (found at the next check) or 'down', whichever was done"
    said = f"The failure times look rounded to steps of about {found.step:.3g}, which is coarse enough to bias the fit."
    return Finding(True, said, advice=f"Read the data with resolution={found.step:.6g}, and {ways}.")


def extrapolation(model: Model, theta: Array | None, at: Array | None, covariates: Any) -> Finding:
    """Look for answers that lie outside the data."""
    with collected():
        settings = Settings(
            model, Shared(typical(model.designs.values(), 1)) if covariates is None and model.designs else covariates
        )
    last, unit = span(model.data)[1], f" {model.data.unit}" if model.data.unit else ""
    can_average = not (model.added or model.fixed or model.groups or isinstance(model.options.family, list))
    advice = "Ask nearer to the data" + ", or allow for other families with average" * can_average + "."
    if settings.notes:
        said = settings.notes[0].removeprefix("Extrapolation: ").split(". The interval")[0]
        return Finding(
            True, f"{said}, so the answer there rests on the formula.", advice="Test nearer to that condition."
        )
    beyond = f"far past the last observation, at {rounded(last)}{unit}, so it rests on the family's form alone."
    if at is not None and at.max() > 1.5 * last:
        return Finding(True, f"The time {rounded(at.max())} is {beyond}", advice=advice)
    if at is not None and model.designs:
        neighbours = Neighbours(model)
        table = neighbours.tested()[0] if covariates is None or settings.table is None else settings.table
        reached, index = min((neighbours.last_seen(row), index) for index, row in table.astype(object).iterrows())
        if at.max() > 1.5 * reached:
            said = (
                f"The time {rounded(at.max())} is far past the last observation of units like "
                f"{describe(table)[index]}, at {rounded(reached)}{unit}, so there it rests on the other settings."
            )
            return Finding(True, said, advice=advice)
    b10 = np.exp([log_quantile(model.life(theta, one), 0.1) for one in settings.each] if theta is not None else [])
    if len(b10) and 1.5 * last < b10.min() < np.inf and not model.designs:
        return Finding(True, f"B10, at {rounded(b10.min())}{unit}, is {beyond}", advice=advice)
    return Finding(False, "The answers lie within reach of the data.")
