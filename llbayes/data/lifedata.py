"""The one data type."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from llbayes.arrays import Array
from llbayes.data import schemes, validation
from llbayes.data.covariates import same
from llbayes.data.nonparametric import Curve, survival_curve
from llbayes.data.rounding import Rounding, Ties, find_ties
from llbayes.errors import DataError
from llbayes.printing import Card, Printable

_ARRAYS = ("lower", "upper", "entry", "count")


class LifeData(Printable):
    """Lifetimes, each known to lie from ``lower`` to ``upper``. Validated once, and immutable.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure, or when it was last seen running.
    event : array_like, optional
        1 or True if the unit failed, 0 or False if it was still running. By default all failed.
    entry : array_like, optional
        The age at which each unit came under observation (left truncation).
    count : array_like, optional
        The number of units in each row.
    covariates : DataFrame or dict, optional
        Further columns, for ``formula=`` and ``group=``.
    scheme : {"complete", "type1", "type2", "random", "inspection"}, optional
        How observation ended. By default it is inferred from the rows.
    resolution : float, optional
        The step to which failure times were rounded, such as 1 for whole days. Each failure becomes an interval of
        that width. Survivors' times and entry ages stay as they are.
    rounding : {"nearest", "up", "down"}
        Which way. "up" suits failures that are found at the next check.
    unit, name, source : str, optional
        Labels for tables and plots: the unit of time, what the data are called, and where they came from.

    Attributes
    ----------
    lower, upper, entry, count : ndarray
        One read-only value per row. An exact failure has ``lower == upper``, a survivor has ``upper == inf``, and a
        left-censored row has ``lower == 0``.

    Raises
    ------
    DataError
        Naming the first row at fault, counted from 1, and its value.
    """

    lower: Array
    upper: Array
    entry: Array
    count: Array
    unit: str | None
    name: str | None
    source: str | None
    _covariates: pd.DataFrame | None
    _stated_scheme: str | None
    _rounding: Rounding | None

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
        covariates: Any = None,
        scheme: str | None = None,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
        name: str | None = None,
        source: str | None = None,
    ) -> None:
        lower = validation.column("time", time)
        upper = lower if event is None else np.where(validation.events(event, len(lower)), lower, np.inf)
        self._fill(
            lower,
            upper,
            entry,
            count,
            covariates,
            scheme,
            Rounding.of(resolution, rounding),
            unit=unit,
            name=name,
            source=source,
        )

    @classmethod
    def from_intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
        covariates: Any = None,
        scheme: str | None = None,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
        name: str | None = None,
        source: str | None = None,
    ) -> LifeData:
        """Build from the two ends of each lifetime.

        Parameters
        ----------
        lower : array_like
            The last age at which the unit was seen running; 0 if it had failed by the first check.
        upper : array_like
            The first age at which it was seen failed; inf, NaN or None if it never was.
        entry, count, covariates, scheme, resolution, rounding, unit, name, source
            As for `LifeData`.
        """
        start = validation.column("lower", lower)
        end = validation.column("upper", upper, len(start))
        end[np.isnan(end)] = np.inf
        data = cls.__new__(cls)
        data._fill(
            start,
            end,
            entry,
            count,
            covariates,
            scheme,
            Rounding.of(resolution, rounding),
            unit=unit,
            name=name,
            source=source,
        )
        return data

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, **columns: Any) -> LifeData:
        """Build from a DataFrame.

        Parameters
        ----------
        frame : DataFrame
            One row per unit, or per group of units with a count.
        **columns
            The column options of `llbayes.read`, such as ``time="hours", event="status"``.
        """
        from llbayes.data.reading import from_frame  # the reader builds LifeData, so it must load after this module

        return from_frame(frame, **columns)

    def _fill(
        self,
        lower: Array,
        upper: Array,
        entry: Any,
        count: Any,
        covariates: Any,
        scheme: str | None,
        rounding: Rounding | None,
        **labels: Any,
    ) -> None:
        rows = len(lower)
        if rounding:
            lower, upper = rounding.intervals(lower, upper)
        validation.times(lower, upper)
        self.__setstate__(
            {
                "lower": lower,
                "upper": upper,
                "entry": np.zeros(rows) if entry is None else validation.entries(entry, lower, upper),
                "count": np.ones(rows, dtype=np.int64) if count is None else validation.counts(count, rows),
                "_covariates": None if covariates is None else validation.covariate_table(covariates, rows),
                "_stated_scheme": scheme,
                "_rounding": rounding,
                **{key: None if label is None else str(label) for key, label in labels.items()},
            }
        )
        if scheme is not None:
            schemes.check(scheme, *self._used[:2], rounded=rounding is not None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for key in _ARRAYS:
            state[key].flags.writeable = False

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError("LifeData is immutable. Build a new one.")

    def __delattr__(self, key: str) -> None:
        raise AttributeError("LifeData is immutable. Build a new one.")

    def __len__(self) -> int:
        return len(self.lower)

    def __eq__(self, other: object) -> bool:
        """Compare the rows, covariates and scheme, but not the labels."""
        if not isinstance(other, LifeData):
            return NotImplemented
        same_rows = all(np.array_equal(getattr(self, key), getattr(other, key)) for key in _ARRAYS)
        return same_rows and self.scheme == other.scheme and same(self._covariates, other._covariates)

    def __hash__(self) -> int:
        return hash((len(self), self.n))

    @cached_property
    def n(self) -> int:
        """The number of units: the sum of the counts."""
        return int(self.count.sum())

    @cached_property
    def failures(self) -> int:
        """The number of units known to have failed, at an exact time or in an interval."""
        return int(self.count @ (self.upper < np.inf))

    @property
    def covariates(self) -> pd.DataFrame | None:
        """A copy of the covariate columns, or None."""
        return None if self._covariates is None else self._covariates.copy()

    @property
    def scheme(self) -> str:
        """The censoring scheme, as stated or else as inferred."""
        return self._stated_scheme or self._inferred_scheme

    @cached_property
    def _rows(self) -> Array | slice:
        """Select the rows that say something about life: all but empty ones and survivors watched for no time."""
        used = (self.count > 0) & ((self.lower > self.entry) | (self.upper < np.inf))
        return slice(None) if used.all() else np.flatnonzero(used)

    @cached_property
    def _used(self) -> tuple[Array, Array, Array, Array]:
        """Lower (raised to the entry age), upper, entry and count, of the rows that say something."""
        lower = np.maximum(self.lower, self.entry) if self._truncated else self.lower
        return lower[self._rows], self.upper[self._rows], self.entry[self._rows], self.count[self._rows]

    @cached_property
    def _truncated(self) -> bool:
        return bool(self.entry[self._rows].any())

    @cached_property
    def _inferred_scheme(self) -> str:
        scheme = schemes.infer(*self._used[:2])
        # Where ties are common, a failure at the very time that the test stopped is no sign that it stopped the test.
        return "type1" if scheme == "type2" and self._ties else scheme

    @property
    def _vague(self) -> bool:
        """Whether some failure is known only to an interval."""
        return self._inferred_scheme == "inspection"

    @cached_property
    def _ties(self) -> Ties | None:
        lower, upper, _, count = self._used
        return find_ties(lower, upper, count)

    @property
    def _coarse(self) -> bool:
        return self._ties is not None and self._ties.coarse

    @cached_property
    def _curve(self) -> Curve:
        return survival_curve(*self._used)

    def empirical_reliability(self, t: ArrayLike) -> Array:
        """Give the nonparametric estimate of R(t): Kaplan-Meier's, or Turnbull's for inspection data.

        Parameters
        ----------
        t : array_like
            Ages. Past the last observation the curve stays at its last value.
        """
        ages = validation.column("t", np.atleast_1d(t))
        if not (ages >= 0).all():
            raise DataError(f"t must hold ages of 0 or more, not {ages[~(ages >= 0)][0]:g}.")
        return self._curve(ages)

    def to_frame(self) -> pd.DataFrame:
        """Give the rows as a table: lower, upper, entry, count and any covariates, renamed if they clash."""
        names = {key: f"{key} (covariate)" for key in _ARRAYS}
        others = None if self._covariates is None else self._covariates.rename(columns=names)
        return pd.concat([pd.DataFrame({key: getattr(self, key) for key in _ARRAYS}), others], axis=1)

    def _kinds(self) -> dict[str, int]:
        exact, running = self.lower == self.upper, self.upper == np.inf
        left = (self.lower == 0) & ~running
        masks = {
            "exact": exact,
            "right-censored": running,
            "left-censored": left,
            "interval-censored": ~(exact | running | left),
            "left-truncated": self.entry > 0,
        }
        return {kind: int(self.count @ mask) for kind, mask in masks.items()}

    def summary(self) -> pd.Series:
        """Count the units by kind of row, and give the quartiles of life and the scheme.

        Returns
        -------
        Series
            The quartiles come from the nonparametric estimate, and are None where it never falls that far.
        """
        quartiles = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
        facts = {"units": self.n, "failed": self.failures, **self._kinds()}
        lives = {label: self._curve.quantile(p) for label, p in quartiles.items()}
        return pd.Series({**facts, **lives, "scheme": self.scheme}, dtype=object, name=self.name)

    def _facts(self) -> dict[str, str]:
        """Say what was read, in the words that every printed result repeats."""
        kinds = self._kinds()
        vague = ", ".join(f"{kinds[kind]:,} {kind}" for kind in ("left-censored", "interval-censored") if kinds[kind])
        units = f"{self.n:,} units: {self.failures:,} failed{f' ({vague})' if vague else ''}, "
        units += f"{kinds['right-censored']:,} censored (still running)"
        if kinds["left-truncated"]:
            units += f"; {kinds['left-truncated']:,} entered late"
        origin = "stated" if self._stated_scheme else "inferred"
        facts = {"data": units, "scheme": f"{self.scheme} ({origin}): {schemes.SCHEMES[self.scheme]}"}
        facts |= {"rounding": str(self._rounding)} if self._rounding else {}
        return facts | ({"unit": self.unit} if self.unit else {})

    def _card(self) -> Card:
        facts = self._facts()
        if self._covariates is not None:
            facts["covariates"] = ", ".join(self._covariates.columns)
        if self.source:
            facts["source"] = self.source
        return Card(f"LifeData: {self.name}" if self.name else "LifeData", facts)


def require_data(data: object) -> LifeData:
    """Return `data` if it is a `LifeData`, and say how to make one otherwise."""
    if not isinstance(data, LifeData):
        raise DataError(
            f"data must be a LifeData, not {type(data).__name__}. Build one with LifeData(time, event), "
            "LifeData.from_frame(frame), read(path) or datasets.load(name)."
        )
    return data
