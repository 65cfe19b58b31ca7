"""A table with its lifetimes in rows: choosing how to read it, and advice that knows what else was asked."""

from dataclasses import replace

from llbayes.data.covariates import MISSING
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError, collected
from llbayes.reading.cells import flags, kinds
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Table, quoted
from llbayes.reading.layouts import at_risk, curves, parts
from llbayes.reading.layouts.roles import named_among

_MOST_CAUSES = 20


def build(table: Table, options: Options, name: str | None) -> LifeData:
    """Interpret `table`."""
    if roles := at_risk.recognise(table, options):
        return at_risk.build(table, roles, options, name)
    try:
        return parts.build(table, options, name)
    except curves.CurveError:
        raise
    except DataError:
        _advise_on_causes(table, options)
        if not any(column.meaning.role in ("event", "status") for column in table.columns):
            curves.refuse(table, options)
        raise


def _advise_on_causes(table: Table, options: Options) -> None:
    """If the column that is wanted for the causes also holds the flags, give the options that read it so."""
    named = [column for column in table.columns if named_among(column, options.cause)]
    if len(named) != 1 or options.failed is not None or len(named[0].texts) > _MOST_CAUSES + 1:
        return
    column = named[0]
    survivors = {"0", "no", "false", *MISSING} | {word for word, kind in kinds.WORDS.items() if kind & kinds.RIGHT}
    causes = sorted({column.value(code) for code, key in enumerate(flags.keys_of(column)) if key not in survivors})
    others = sorted({column.value(code) or "a blank" for code in range(len(column.texts))} - set(causes))
    as_flags = options.named | {"event": column.name, "censored": None}
    try:
        with collected():
            parts.build(table, replace(options, named=as_flags, failed=causes), None)
    except DataError:
        return
    recognised = column.meaning.role in ("event", "status") or options.named["event"] is not None
    event = "" if recognised else f"event={quoted(column.name)} and "
    running = f"{' and '.join(others)} means still running" if others else "every unit failed"
    raise DataError(
        f"Column {quoted(column.name)} is to name the causes, but it also says which units failed. If {running}, add "
        f"{event}failed={','.join(causes)!r}. Otherwise list there just the values that mean failure."
    ) from None
