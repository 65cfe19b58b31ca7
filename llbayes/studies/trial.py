"""One chunk of a study: simulate samples, fit each as `llbayes.fit` would, and add up how the fits did."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData
from llbayes.errors import EstimationError, NoIntervalError
from llbayes.methods import METHODS, point_estimate, run, specialised
from llbayes.model.distribution import Distribution, distribution
from llbayes.model.model import Model
from llbayes.results.quantities import QUANTITIES, Target, parameter_target, quantity_target
from llbayes.results.questions import tails
from llbayes.results.rules import Rule
from llbayes.simulate import Simulator
from llbayes.solver.maximum import Maximiser

CHUNK = 50
# So many replicates share a seed for the methods' own simulations, and with it their standard samples. That adds a
# share of about 25 / draws to the variance of a coverage, and saves most of the time.
_SHARING = 25
SUMS = ("estimated", "covered", "length", "error", "squared_error")


@dataclass(frozen=True)
class Cell:
    """One design and one truth. With `like`, samples copy that data set's design instead."""

    family: str
    params: Mapping[str, float]
    n: int
    scheme: str
    censored_fraction: float
    like: LifeData | None = None

    @property
    def life(self) -> Distribution:
        """The true distribution."""
        return distribution(self.family, **self.params)

    def samples(self, count: int, rng: np.random.Generator) -> Iterator[LifeData]:
        """Simulate data sets, each stating its scheme."""
        life, share = self.life, self.censored_fraction
        if self.like is not None:
            yield from self._copies(self.like, count, rng)
            return
        for _ in range(count):
            # A life beyond floating point would be no valid time, and only absurd shapes give one.
            lives = np.clip(life.rvs(self.n, rng), 1e-300, 1e300)
            if not share:
                yield LifeData(lives)
                continue
            if self.scheme == "type1":
                ends = life.isf(share)
            elif self.scheme == "type2":
                ends = np.sort(lives)[max(round(self.n * (1 - share)), 1) - 1]
            else:  # censoring hazard in proportion to failure hazard censors exactly this share, on average
                ends = life.isf(rng.random(self.n) ** ((1 - share) / share))
            yield LifeData(np.minimum(lives, ends), lives <= ends, scheme=self.scheme)

    def _copies(self, like: LifeData, count: int, rng: np.random.Generator) -> Iterator[LifeData]:
        model = Model(like, self.family)
        entry = model.data.used.entry
        theta = np.array([[one.stored(self.params[name])] for name, one in model.parameters.items()])
        scheme = None if model.data.vague or model.data.truncated else like.scheme
        for batch in Simulator(model).draw(theta, count, rng):
            for lower, upper, units in zip(np.exp(batch.lower), np.exp(batch.upper), batch.count, strict=True):
                kept = units > 0
                start = np.minimum(entry[batch.rows], lower)[kept]  # the round trip through logs can cost a last digit
                yield LifeData.from_intervals(lower[kept], upper[kept], entry=start, count=units[kept], scheme=scheme)


@dataclass(frozen=True)
class Plan:
    """What is done with each sample. An approach has a ``method`` with its options, or an ``estimator`` alone."""

    approaches: tuple[Mapping[str, Any], ...]
    fixed: Mapping[str, float]
    quantities: tuple[str, ...]
    at: tuple[float, ...]
    levels: tuple[float, ...]
    lengths: bool
    seed: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a chunk's sums."""
        return len(SUMS), len(self.approaches), len(self.quantities), len(self.levels), max(len(self.at), 1)

    def truth(self, cell: Cell) -> Array:
        """Give the true values, by quantity and point."""
        values = []
        for name in self.quantities:
            points = (np.array(self.at),) if name in QUANTITIES and QUANTITIES[name].dim else ()
            value = QUANTITIES[name].value(cell.life, *points) if name in QUANTITIES else cell.params[name]
            values.append(np.broadcast_to(value, self.shape[-1]))
        return np.array(values)

    def target(self, model: Model, name: str) -> Target:
        """Aim at one of the quantities."""
        if name not in QUANTITIES:
            return parameter_target(model, name)
        return quantity_target(model, name, np.array(self.at) if QUANTITIES[name].dim else None)


def _rule(
    maximiser: Maximiser, approach: Mapping[str, Any], options: dict[str, Any], seed: int, solved: dict[str, Rule]
) -> Rule:
    """Fit, or reuse a fit that differs only in its kind of interval."""
    key = repr([item for item in approach.items() if item[0] != "interval"])
    if key not in solved or "interval" not in options:
        solved[key] = run(maximiser, seed=seed, progress=False, **options)
        return solved[key]
    request = replace(solved[key].request, options={**solved[key].request.options, "interval": options["interval"]})
    return METHODS[request.method].rule(request, solved[key].solution)


def run_chunk(plan: Plan, cell: Cell, chunk: int, replicates: int) -> Array:
    """Give the `SUMS` over one chunk. Its random numbers depend on the study's seed and its own number alone."""
    for_data, for_methods = np.random.default_rng([plan.seed, chunk]).spawn(2)
    seeds = for_methods.integers(2**53, size=CHUNK // _SHARING)
    sums, truth = np.zeros(plan.shape), plan.truth(cell)
    bounds = [tails(level, "both") for level in plan.levels]
    for index, data in enumerate(cell.samples(replicates, for_data)):
        solved: dict[str, Rule] = {}
        common = Maximiser(Model(data, cell.family, fixed=plan.fixed))
        for position, approach in enumerate(plan.approaches):
            maximiser, options = specialised(common, approach)
            scores = np.zeros_like(sums[:, position])
            try:
                seed = int(seeds[index // _SHARING])
                rule = _rule(maximiser, approach, options, seed, solved) if "method" in options else None
                theta = rule.solution.theta if rule else point_estimate(maximiser, options["estimator"])
                with np.errstate(all="ignore"):
                    for which, (name, true) in enumerate(zip(plan.quantities, truth, strict=True)):
                        target = plan.target(maximiser.model, name)
                        for level, probabilities in enumerate(bounds):
                            scores[:, which, level] = _score(rule, theta, target, probabilities, true, plan.lengths)
            except NoIntervalError:
                raise
            except EstimationError:
                continue
            sums[:, position] += scores
    return sums


def _score(rule: Rule | None, theta: Array, target: Target, probabilities: Array, true: Array, lengths: bool) -> Array:
    score = np.zeros((len(SUMS), len(true)))
    if rule is None:
        estimate = target.value(theta[:, None])[:, 0]
    elif lengths:
        estimate, (lower, upper) = rule.interval(target, probabilities)
        score[1], score[2] = (lower <= true) & (true <= upper), np.where(lower == upper, 0, upper - lower)
    else:
        estimate, score[1] = rule.covers(target, probabilities, true if target.at is not None else true[:1])
    score[0], score[3], score[4] = 1, estimate - true, (estimate - true) ** 2
    return score
