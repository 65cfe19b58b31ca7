"""The one data type."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from llbayes.arrays import Array
from llbayes.data import foreign, schemes, units, validation
from llbayes.data.covariates import same
from llbayes.data.nonparametric import Curve, survival_curve
from llbayes.data.rounding import Rounding, Ties, find_ties
from llbayes.errors import DataError
from llbayes.printing import Card, Printable

_ARRAYS = ("lower", "upper", "entry", "count")
_DERIVED = ("_stretches", "_used", "_truncated")


class LifeData(Printable):
    """Lifetimes, each known to lie from ``lower`` to ``upper``. Validated once, and immutable.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure, or when it was last seen running. Or a whole sample: SciPy's
        ``CensoredData``, or scikit-survival's structured array.
    event : array_like, optional
        1 or True if the unit failed, 0 or False if it was still running. By default all failed.
    entry : array_like, optional
        The age at which each unit came under observation (left truncation).
    count : array_like, optional
        The number of units in each row.
    id : array_like or str, optional
        Each row's unit, or the covariate that names it. Rows with one id are one unit, each from `entry` to its time.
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
    _ids: pd.Series | None
    _links: units.Links | None
    _changing: tuple[str, ...] = ()

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        *,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
        id: ArrayLike | str | None = None,
        covariates: Any = None,
        scheme: str | None = None,
        resolution: float | None = None,
        rounding: str = "nearest",
        unit: str | None = None,
        name: str | None = None,
        source: str | None = None,
    ) -> None:
        others = {"entry": entry, "count": count, "id": id, "covariates": covariates}
        if (whole := foreign.lifetimes(time)) is None:
            columns = foreign.aligned({"time": time, "event": event, **others})
            lower, flags = validation.column("time", columns.pop("time")), columns.pop("event")
            upper = lower if flags is None else np.where(validation.events(flags, len(lower)), lower, np.inf)
        elif event is not None:
            raise DataError("These times say themselves which units failed. Leave event out.")
        elif foreign.is_censored_data(time) and any(column is not None for column in others.values()):
            raise DataError("CensoredData doesn't keep its rows in order. To add columns, use from_intervals.")
        else:
            (lower, upper), columns = whole, foreign.aligned(others)
        labels = {"unit": unit, "name": name, "source": source}
        self._fill(lower, upper, scheme, Rounding.of(resolution, rounding), labels, **columns)

    @classmethod
    def from_intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        entry: ArrayLike | None = None,
        count: ArrayLike | None = None,
        id: ArrayLike | str | None = None,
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
        entry, count, id, covariates, scheme, resolution, rounding, unit, name, source
            As for `LifeData`.
        """
        given = {"lower": lower, "upper": upper, "entry": entry, "count": count, "id": id, "covariates": covariates}
        columns = foreign.aligned(given)
        start = validation.column("lower", columns.pop("lower"))
        end = validation.column("upper", columns.pop("upper"), len(start))
        end[np.isnan(end)] = np.inf
        data, labels = cls.__new__(cls), {"unit": unit, "name": name, "source": source}
        data._fill(start, end, scheme, Rounding.of(resolution, rounding), labels, **columns)
        return data

    @classmethod
    def from_frame(cls, frame: Any, **columns: Any) -> LifeData:
        """Build from a DataFrame.

        Parameters
        ----------
        frame : DataFrame
            Of pandas, polars or Arrow. One row per unit, or per group of units with a count.
        **columns
            The column options of `llbayes.read`, such as ``time="hours", event="status"``.
        """
        from llbayes.data.reading import from_frame  # the reader builds LifeData, so it must load after this module

        return from_frame(frame, **columns)

    def _fill(
        self,
        lower: Array,
        upper: Array,
        scheme: str | None,
        rounding: Rounding | None,
        labels: dict[str, Any],
        **columns: Any,
    ) -> None:
        rows, entry, count, ids = len(lower), columns["entry"], columns["count"], columns["id"]
        if rounding:
            lower, upper = rounding.intervals(lower, upper)
        validation.times(lower, upper)
        entry = np.zeros(rows) if entry is None else validation.entries(entry, lower, upper)
        count = np.ones(rows, dtype=np.int64) if count is None else validation.counts(count, rows)
        table = None if columns["covariates"] is None else validation.covariate_table(columns["covariates"], rows)
        ids = None if ids is None else validation.ids(ids, table, rows)
        self.__setstate__(
            {"lower": lower, "upper": upper, "entry": entry, "count": count}
            | {"_covariates": table, "_stated_scheme": scheme, "_rounding": rounding, "_ids": ids}
            | {"_links": None if ids is None else units.link(ids, lower, upper, entry, count)}
            | {key: None if label is None else str(label) for key, label in labels.items()}
        )
        if scheme is not None:
            schemes.check(scheme, *self._last_seen, rounded=rounding is not None)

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
        if (self._links is None) != (other._links is None) or not same_rows:
            return False
        same_units = not (self._links and other._links) or np.array_equal(self._links.unit, other._links.unit)
        return same_units and self.scheme == other.scheme and same(self._covariates, other._covariates)

    def __hash__(self) -> int:
        return hash((len(self), self.n))

    @cached_property
    def n(self) -> int:
        """The number of units: the sum of the counts, with the rows of one id as one."""
        return int(self.count @ ~self._continued if self._links else self.count.sum())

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
    def _continued(self) -> Array:
        """Mark the rows after which the same unit has another, so that they are no survivors."""
        return self._links.continued if self._links else np.zeros(len(self), dtype=bool)

    def _split_by(self, columns: list[str]) -> LifeData:
        """Give these data with a unit's rows kept apart wherever one of the `columns` changes."""
        if self._links is None or self._covariates is None:
            return self
        changing = tuple(name for name in columns if self._links.changes(self._covariates[name]).any())
        if changing == self._changing:
            return self
        view = LifeData.__new__(LifeData)
        kept = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        view.__setstate__(kept | {"_changing": changing})
        return view

    @cached_property
    def _stretches(self) -> tuple[Array | slice, Array]:
        """Select the rows that say something about life, and give their entry ages.

        Empty rows don't, nor survivors watched for no time. Rows that continue one another count as their last.
        """
        entry, used = self.entry, self.count > 0
        if self._links:
            breaks = np.zeros(len(self), dtype=bool)
            for name in self._changing:
                breaks |= self._links.changes(self._covariates[name])  # type: ignore[index]
            first, last = self._links.runs(breaks)
            entry, used = entry.copy(), used & np.isin(np.arange(len(self)), last)
            entry[last] = self.entry[first]
        used &= (np.maximum(self.lower, self.entry) > entry) | (self.upper < np.inf)
        rows = slice(None) if used.all() else np.flatnonzero(used)
        return rows, entry[rows]

    @property
    def _rows(self) -> Array | slice:
        return self._stretches[0]

    @cached_property
    def _used(self) -> tuple[Array, Array, Array, Array]:
        """Lower (raised to the entry age), upper, entry and count, of the rows that say something."""
        rows, entry = self._stretches
        lower = np.maximum(self.lower, self.entry) if self._truncated or self._links else self.lower
        return lower[rows], self.upper[rows], entry, self.count[rows]

    @cached_property
    def _truncated(self) -> bool:
        return bool(self._stretches[1].any())

    @property
    def _last_seen(self) -> tuple[Array, Array]:
        """Lower and upper of the rows at which observation of a unit ended."""
        lower, upper = self._used[:2]
        return (lower, upper) if self._links is None else (lower[last := ~self._continued[self._rows]], upper[last])

    @cached_property
    def _inferred_scheme(self) -> str:
        scheme = schemes.infer(*self._last_seen)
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
        """Give the rows as a table: lower, upper, entry, count, any id, and any covariates, renamed if they clash."""
        own = {key: getattr(self, key) for key in _ARRAYS} | ({} if self._ids is None else {"id": self._ids})
        names = {key: f"{key} (covariate)" for key in own}
        others = None if self._covariates is None else self._covariates.rename(columns=names)
        return pd.concat([pd.DataFrame(own), others], axis=1)

    def _kinds(self) -> dict[str, int]:
        exact, running = self.lower == self.upper, self.upper == np.inf
        left = (self.lower == 0) & ~running
        masks = {
            "exact": exact,
            "right-censored": running & ~self._continued,
            "left-censored": left,
            "interval-censored": ~(exact | running | left),
            "left-truncated": (self.entry > 0) & (self._links.previous < 0 if self._links else True),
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
        counts = f"{self.n:,} units: {self.failures:,} failed{f' ({vague})' if vague else ''}, "
        counts += f"{kinds['right-censored']:,} censored (still running)"
        if kinds["left-truncated"]:
            counts += f"; {kinds['left-truncated']:,} entered late"
        if self._continued.any():
            counts += f"; in {len(self):,} rows"
        origin = "stated" if self._stated_scheme else "inferred"
        facts = {"data": counts, "scheme": f"{self.scheme} ({origin}): {schemes.SCHEMES[self.scheme]}"}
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
