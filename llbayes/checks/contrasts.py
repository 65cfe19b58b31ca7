"""Comparing two fits, or the medians of several groups."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from llbayes import api, limits
from llbayes.arrays import Array, Seed, quantiles
from llbayes.checks.outcome import Outcome, simulated_p_value
from llbayes.data.covariates import same
from llbayes.data.design import Groups
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, EstimationError, choice, warn
from llbayes.families.frozen import Distribution
from llbayes.families.ops import NUMPY
from llbayes.model import Model
from llbayes.printing import Card, Printable
from llbayes.results.fit import Fit, require_fit
from llbayes.results.queries import Side
from llbayes.results.questions import Settings, both_ends, points, tails


def _tally(data: LifeData) -> pd.Series:
    """Count the units of each distinct row, so that neither their order nor their grouping matters."""
    lower, upper, entry, count = data._used
    return pd.Series(count).groupby([lower, upper, entry]).sum()


def _require_independent(a: LifeData, b: LifeData) -> None:
    """Refuse fits of the same units, whose errors move together, and warn if one set lies within the other."""
    small, large = sorted(map(_tally, (a, b)), key=lambda tally: tally.sum())
    if not (small <= large.reindex(small.index, fill_value=0)).all():
        return
    times = int((small.index.get_level_values(0) == small.index.get_level_values(1)).sum())
    if small.sum() == large.sum():
        # With few exact times, two samples can agree by chance. Then their labels tell them apart.
        if times < 3 and (a.name != b.name or not same(a._covariates, b._covariates)):
            return
        raise DataError(
            "Both fits are of the same data, so their errors are not independent, as a contrast takes them to be. To "
            "compare groups within the data, make one fit with formula=, and give that fit twice, with covariates_a "
            "and covariates_b. To compare methods or families, use compare or rank."
            + (" If these are two samples that happen to agree, give each its own name=." if times < 3 else "")
        )
    if times >= 8 and len(large) > 0.6 * large.sum():
        warn(
            "Every unit of one fit seems to be in the other too. A contrast takes them to be independent, so its "
            "intervals are then too wide. Contrast the part with the rest instead."
        )


class Contrast(Printable):
    """A against B, from `llbayes.contrast`.

    `reliability`, `quantile` and `restricted_mean` give a Dataset of ``estimate``, ``lower`` and ``upper``, over
    ``measure`` ("difference" is A - B, "ratio" is A / B) and the points. Their arguments are those of a `Fit`.
    """

    def __init__(self, fits: tuple[Fit, Fit], covariates: tuple[Any, Any], seed: int) -> None:
        self._fits, self._credible = fits, all(fit._solution.kind == "posterior" for fit in fits)
        count = min(fit._rule.flat.shape[1] for fit in fits)
        draws = [fit._rule.thinned(count) for fit in fits]
        # Draws of one fit belong together. Those of two fits made with one seed would be falsely correlated.
        model, rng = fits[1]._model, np.random.default_rng([seed, 5])
        if not ((model.design or model.groups) and fits[0].data == model.data and np.array_equal(draws[0], draws[1])):
            _require_independent(fits[0].data, fits[1].data)
            draws[1] = rng.permutation(draws[1], axis=1)
        elif model.groups:  # two new groups are not the same one
            draws[1][-1] = draws[1][model.extras.stop] * rng.standard_normal(count)
        self._lives = []
        for fit, theta, where in zip(fits, draws, covariates, strict=True):
            if not fit.data.failures and fit._solution.kind != "posterior":
                raise EstimationError("A fit with no failures has only a bound. Contrast Bayesian fits with a prior.")
            settings = Settings(fit._model, where).each
            if len(settings) != 1:
                raise DataError(f"A contrast takes one setting of the covariates for each side, not {len(settings)}.")
            self._lives.append(fit._model.distribution(np.column_stack([fit._solution.theta, theta]), *settings[0]))

    def _answer(
        self, values: Array, low: Any, high: Any, coords: dict[str, Any], level: float, side: str, name: str
    ) -> xr.Dataset:
        """Summarise values whose last axis holds the estimate and then the draws."""
        if np.isnan(values).any():
            raise EstimationError(f"The {name} is 0 or infinite for both sides in some draws. Ask nearer to the data.")
        median, *bounds = quantiles(values[..., 1:], np.r_[0.5, tails(level, side)])
        lower, upper = both_ends(bounds, side, low, high)
        variables = {"estimate": median if self._credible else values[..., 0], "lower": lower, "upper": upper}
        attrs = {
            "quantity": name,
            "level": level,
            "side": side,
            "guarantee": "credible" if self._credible else "approximate",
        }
        return xr.Dataset({key: (tuple(coords), value) for key, value in variables.items()}, coords, attrs)

    def _both(
        self,
        name: str,
        log_value: Callable[[Distribution, Array], Array],
        dim: str,
        at: ArrayLike,
        level: float,
        side: str,
    ) -> xr.Dataset:
        where, reach = points(dim, at), 1.0 if name == "reliability" else np.inf
        limits.check(
            len(where) * len(self._lives[0]._mu), limits.CELLS // 10, "draws times points", "Ask for fewer points."
        )
        with np.errstate(all="ignore"):
            a, b = (log_value(life, where[:, None]) for life in self._lives)
            values = np.array([np.where(a == b, 0, np.exp(a) - np.exp(b)), np.where(a == b, 1, np.exp(a - b))])
            values[0] = np.where(np.isnan(values[0]), np.sign(a - b) * np.inf, values[0])  # both overflowed
        coords = {"measure": ["difference", "ratio"], dim: where}
        return self._answer(values, np.array([[-reach], [0]]), np.array([[reach], [np.inf]]), coords, level, side, name)

    def reliability(self, t: ArrayLike, level: float = 0.95, side: Side = "both") -> xr.Dataset:
        """Contrast R(t)."""
        return self._both("reliability", Distribution.logsf, "time", t, level, side)

    def quantile(self, p: ArrayLike, level: float = 0.95, side: Side = "both") -> xr.Dataset:
        """Contrast the ages by which a fraction `p` fails."""
        return self._both("quantile", Distribution._log_ppf, "probability", p, level, side)

    def restricted_mean(self, t: ArrayLike, level: float = 0.95, side: Side = "both") -> xr.Dataset:
        """Contrast the mean lives up to `t`."""
        return self._both(
            "restricted_mean", lambda life, ages: np.log(life.restricted_mean(ages)), "time", t, level, side
        )

    def stress_strength(self, level: float = 0.95, side: Side = "both") -> xr.Dataset:
        """Estimate P(A > B): the probability that a unit of A outlives one of B."""

        def outlives(one: Distribution, other: Distribution) -> Array:
            def integrand(z: Array, log_weight: Array) -> Array:
                theirs = one._shape * (other._mu + z / other._shape - one._mu)
                result: Array = np.exp(one._family.logsf(NUMPY, theirs, *one._extras) + log_weight)
                return result

            result: Array = other._expect(integrand)
            return result

        a, b = self._lives
        with np.errstate(all="ignore"):  # integrate over the narrower one, across which the other's curve is smooth
            values = np.clip(np.where(b._shape >= a._shape, outlives(a, b), 1 - outlives(b, a)), 0, 1)
        return self._answer(values, 0.0, 1.0, {}, level, side, "stress_strength")

    def _card(self) -> Card:
        median, chance = self.quantile(0.5).isel(probability=0), self.stress_strength()
        rows = {
            "median, A - B": median.sel(measure="difference"),
            "median, A / B": median.sel(measure="ratio"),
            "P(A > B)": chance,
        }
        table = pd.DataFrame(
            {label: {key: float(v) for key, v in row.data_vars.items()} for label, row in rows.items()}
        ).T
        facts = {
            side: f"{fit.family} by {fit.method}; {fit.data._facts()['data']}"
            for side, fit in zip("AB", self._fits, strict=True)
        }
        return Card("Contrast, with 95% intervals", facts, table)


def contrast(fit_a: Fit, fit_b: Fit, *, covariates_a: Any = None, covariates_b: Any = None, seed: Seed = 0) -> Contrast:
    """Compare two populations, with intervals from the fits' draws.

    Parameters
    ----------
    fit_a, fit_b : Fit
        Fits of two independent samples, best by a Bayesian or pivotal method; or one regression fit given twice.
    covariates_a, covariates_b : dict, optional
        The setting of each side, for fits with a formula or groups.
    seed : int or Generator
        For pairing the draws.

    Returns
    -------
    Contrast
        With ``reliability(t)``, ``quantile(p)``, ``restricted_mean(t)`` and ``stress_strength()``.
    """
    units = {fit.data.unit for fit in (require_fit(fit_a), require_fit(fit_b))} - {None}
    if len(units) > 1:
        raise DataError(f"The fits are in different units: {fit_a.data.unit} and {fit_b.data.unit}. Convert one.")
    return Contrast((fit_a, fit_b), (covariates_a, covariates_b), api.resolve_seed(seed))


def _split(data: LifeData, by: str | None) -> dict[str, LifeData]:
    if by is None:
        raise DataError("Say which column holds the groups with by=, or give a list of data sets.")
    groups, (lower, upper, entry, count) = Groups(by, data), data._used
    masks = {label: groups.codes == code for code, label in enumerate(groups.labels)}
    for label, mask in masks.items():
        if not mask.any():
            raise EstimationError(f"Group {label} has no unit that was watched for any time. Leave it out.")
    return {k: LifeData.from_intervals(lower[m], upper[m], entry=entry[m], count=count[m]) for k, m in masks.items()}


def equal_medians_test(
    data: LifeData | Sequence[LifeData] | Mapping[str, LifeData],
    by: str | None = None,
    *,
    method: str = "mle-gpq",
    family: str = "loglogistic",
    draws: int | None = None,
    seed: Seed = None,
) -> Outcome:
    """Test that several groups share one median life, though their shapes may differ.

    The statistic is the weighted spread of the groups' log medians. The generalized p-value is the share of pivotal
    draws whose errors, about each group's own median, spread as widely.

    Parameters
    ----------
    data : LifeData, or a list or dict of them
    by : str, optional
        The column that splits one `LifeData` into groups.
    method : {"mle-gpq", "lse-gpq", "bayes-grid"}
        The source of each group's draws. The last also takes inspection data and late entry.
    family, draws, seed
        As for `fit`.

    Returns
    -------
    Outcome
        With ``statistic``, ``df`` and ``p_value``.
    """
    choice("method", method, ("mle-gpq", "lse-gpq", "bayes-grid"))
    named = _split(data, by) if isinstance(data, LifeData) else data
    groups = dict(named) if isinstance(named, Mapping) else {str(index): one for index, one in enumerate(named, 1)}
    if len(groups) < 2:
        raise DataError("The test needs at least two groups.")
    rng, parts = np.random.default_rng(api.resolve_seed(seed)), []
    for label, one in groups.items():
        try:
            fit = api.run(Model(one, family), method, api.resolve_seed(rng), draws=draws)
        except EstimationError as error:
            raise EstimationError(
                f"Group {label} can't be fitted alone, so leave it out or merge it. {error}"
            ) from None
        parts.append(fit._model.distribution(fit._rule.flat)._log_ppf(0.5))
    log_medians = np.array([part[: min(map(len, parts))] for part in parts])
    # Quantiles, since with few failures the draws have no variance.
    low, centre, high = quantiles(log_medians, np.array([0.1587, 0.5, 0.8413]))
    weights = (2 / (high - low)) ** 2

    def spread(values: Array) -> Array:
        result: Array = weights @ (values - weights @ values / weights.sum()) ** 2
        return result

    statistic = float(spread(centre))
    p_value = float(simulated_p_value(statistic, spread(log_medians - centre[:, None])))
    return Outcome(
        f"equal medians in {len(groups)} groups",
        statistic,
        len(groups) - 1,
        p_value,
        f"generalized, from {method} draws",
    )
