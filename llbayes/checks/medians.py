"""The test that several groups share one median life."""

from collections.abc import Mapping, Sequence

import numpy as np

from llbayes.additions import build_model
from llbayes.arrays import Array, Seed, quantiles
from llbayes.checks.outcome import Outcome, simulated_p_value
from llbayes.data.lifedata import LifeData, records_of
from llbayes.errors import DataError, EstimationError, choice, warn
from llbayes.methods import resolve_seed, run
from llbayes.model.formulas.design import Groups
from llbayes.model.lives.distribution import log_quantile
from llbayes.model.slips import spelt_apart
from llbayes.solver.maximum import Maximiser


def _split(data: LifeData, by: str | None) -> dict[str, LifeData]:
    if by is None:
        raise DataError("Say which column holds the groups with by=, or give a list of data sets.")
    groups, (lower, upper, entry, count) = Groups(by, records_of(data)), records_of(data).used
    masks = {label: groups.codes == code for code, label in enumerate(groups.labels)}
    for label, mask in masks.items():
        if not mask.any():
            raise EstimationError(f"Group {label} has no unit that was watched for any time. Leave it out.")
    columns = {"lower": lower, "upper": upper, "entry": entry, "count": count, "cutoff": records_of(data).used_cutoff}
    return {k: LifeData.from_intervals(**{name: v[m] for name, v in columns.items()}) for k, m in masks.items()}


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
    for note in spelt_apart("groups", groups):
        warn(note)
    rng, parts = np.random.default_rng(resolve_seed(seed)), []
    for label, one in groups.items():
        try:
            rule = run(Maximiser(build_model(one, family)), method, resolve_seed(rng), draws=draws)
        except EstimationError as error:
            raise EstimationError(
                f"Group {label} can't be fitted alone, so leave it out or merge it. {error}"
            ) from None
        parts.append(log_quantile(rule.model.life(rule.flat), 0.5))
        for note in rule.model.data.warnings:
            warn(f"Group {label}: {note}")
    log_medians = np.array([part[: min(map(len, parts))] for part in parts])
    # Quantiles, since with few failures the draws have no variance.
    low, centre, high = quantiles(log_medians, np.array([0.1587, 0.5, 0.8413]))
    weights = (2 / (high - low)) ** 2

    def spread(values: Array) -> Array:
        result: Array = weights @ (values - weights @ values / weights.sum()) ** 2
        return result

    statistic = float(spread(centre))
    p_value = float(simulated_p_value(statistic, spread(log_medians - centre[:, None])))
    hypothesis = f"equal medians in {len(groups)} groups"
    return Outcome(hypothesis, statistic, len(groups) - 1, p_value, f"generalized, from {method} draws")
