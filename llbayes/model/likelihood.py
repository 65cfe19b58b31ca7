"""The one likelihood, for NumPy, PyTensor and the solver: a row adds ``count * (log P - log W)``.

P is the probability of what was seen of the unit. W is that of its window: of failing after entry, and by its cutoff.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.data.records import Records
from llbayes.families.ops import Tensor
from llbayes.model.lives.life import Life

KINDS = ("exact", "right", "left", "interval")
_WINDOW = "window_"
_NARROW = 1e-9  # a narrower interval's probability would be lost in rounding, so it is taken as an exact time


def log_probability(kind: str, life: Life, y: Tensor, half: Tensor, ending: int | None = None) -> Tensor:
    """Give log P for rows of one kind at the log time `y`. An interval runs from ``y - half`` to ``y + half``."""
    if kind == "right":
        return life.log_sf(y)
    failing = life if ending is None else life.ending(ending)
    if kind == "interval":
        return failing.log_between(y, half)
    return failing.log_density(y) if kind == "exact" else failing.log_cdf(y)


def classify(lower: Array, upper: Array) -> tuple[dict[str, Array], Array, Array | None]:
    """Sort rows, given by the logs of their ends, into kinds.

    Returns a mask for each kind present, each row's one log time (an interval's midpoint), and half-widths if any.
    """
    exact, right = lower == upper, upper == np.inf
    masks, y, half = {"exact": exact, "right": right}, lower, None
    vague = ~(exact | right)
    if vague.any():
        with np.errstate(invalid="ignore"):
            half = (upper - lower) / 2
        narrow = vague & (half < _NARROW)
        left, interval = vague & (lower == -np.inf), vague & ~narrow & (lower > -np.inf)
        masks |= {"exact": exact | narrow, "left": left, "interval": interval}
        half = np.where(interval, half, 0.0)
        y = np.where(left, upper, lower + half)
    return {kind: mask for kind, mask in masks.items() if mask.any()}, y, half


def classify_windows(entry: Array, cutoff: Array) -> tuple[dict[str, Array], Array, Array | None]:
    """Sort the stretches in which rows had to fail to be seen, as `classify` does, leaving out untruncated rows."""
    truncated = (entry > -np.inf) | (cutoff < np.inf)
    masks, y, half = classify(entry, cutoff)
    kept = {kind: mask & truncated for kind, mask in masks.items()}
    return {kind: mask for kind, mask in kept.items() if mask.any()}, np.where(truncated, y, 0.0), half


@dataclass(frozen=True)
class Columns:
    """Data as `unit_loglik` wants them: which terms are needed, and the columns (arrays or tensors) they use.

    The kinds and columns of the rows' windows start with "window_". With `Endings`, "ending_0" and on mark their rows.
    """

    kinds: tuple[str, ...]
    columns: Mapping[str, Tensor]

    @classmethod
    def of(cls, data: Records, endings: Array | None = None) -> "Columns":
        """Prepare the used rows. `endings` has each one's code."""
        with np.errstate(divide="ignore"):
            sorts = {"": classify(np.log(data.used.lower), np.log(data.used.upper))}
            if data.truncated:
                sorts[_WINDOW] = classify_windows(np.log(data.used.entry), np.log(data.used_cutoff))
        kinds, columns = list[str](), dict[str, Tensor]()
        for prefix, (masks, y, half) in sorts.items():
            kinds += [prefix + kind for kind in masks]
            columns[f"{prefix}log_time"] = y
            if len(masks) > 1 or prefix:
                columns[f"{prefix}kind"] = sum((KINDS.index(kind) + 1.0) * mask for kind, mask in masks.items())
            if "interval" in masks and half is not None:
                columns[f"{prefix}half_width"] = half
        if endings is not None:
            columns |= {f"ending_{code}": (endings == code).astype(float) for code in range(endings.max() + 1)}
        return cls(tuple(kinds), columns)


def unit_loglik(life: Life, rows: Columns) -> Tensor:
    """Give the log-likelihood, on the time scale, of one unit of each row. Rows lie along the last axis."""
    return _log_rows(life, rows, "") - log_window(life, rows)


def log_window(life: Life, rows: Columns) -> Tensor:
    """Give the log probability that each row's unit is in the data at all: 0 unless it is truncated."""
    return _log_rows(life, rows, _WINDOW)


def window_ends(columns: Mapping[str, Array]) -> tuple[Array, Array]:
    """Give back each row's log entry age and cutoff."""
    kind, y, half = (np.asarray(columns.get(_WINDOW + name, 0.0)) for name in ("kind", "log_time", "half_width"))
    from_birth, for_ever = ((kind == 0) | (kind == KINDS.index(name) + 1) for name in ("left", "right"))
    return np.where(from_birth, -np.inf, y - half), np.where(for_ever, np.inf, y + half)


def _log_rows(life: Life, rows: Columns, prefix: str) -> Tensor:
    ops, columns = life.ops, rows.columns
    endings = [] if prefix else [name for name in columns if name.startswith("ending_")]
    total: Tensor = 0.0
    for kind in (kind for kind in KINDS if prefix + kind in rows.kinds):
        y, half, mine = columns[f"{prefix}log_time"], columns.get(f"{prefix}half_width"), None
        if f"{prefix}kind" in columns:  # the other kinds' rows get a harmless time, lest they spoil a gradient
            mine, (centre, spread) = ops.equal(columns[f"{prefix}kind"], KINDS.index(kind) + 1), life.typical
            y, half = ops.where(mine, y, centre), ops.where(mine, half, spread) if kind == "interval" else None
        if endings and kind != "right":
            each = (log_probability(kind, life, y, half, code) for code in range(len(endings)))
            term = sum(ops.where(columns[name] > 0, one, 0.0) for name, one in zip(endings, each, strict=True))
        else:
            term = log_probability(kind, life, y, half)
        term = term - y if kind == "exact" else term
        total = total + (term if mine is None else ops.where(mine, term, 0.0))
    return total
