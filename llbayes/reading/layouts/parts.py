"""A table of many parts, in which one part's bad cell needn't stop the others."""

from dataclasses import replace

import numpy as np

from llbayes.data.lifedata import LifeData, records_of, wrapped
from llbayes.errors import DataError, Digest, collected, warn
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Table, only_rows
from llbayes.reading.layouts import assembly
from llbayes.reading.layouts.roles import named_by

_MOST = 0.2  # a fault in a larger share of the parts is the file's, such as a flag that isn't understood


def build(table: Table, options: Options, name: str | None) -> LifeData:
    """Interpret `table`. With ``by``, set aside every part that has a bad cell, with the reason."""
    if options.by is None:
        return assembly.build(table, options, name)
    if len(named := named_by(table.columns, options.by)) != 1:
        raise DataError("by= takes one column. To fit by several, join them into one.")
    (by,) = named
    by.reject(by.blank, ", so its part is missing. Fill it in.")
    parts = np.array([by.value(code) for code in range(len(by.texts))])[by.codes]
    reasons, kept = dict[str, str](), table
    while True:
        try:
            with collected() as notes:
                data = assembly.build(kept, options, name)
            break
        except DataError as error:
            if not error.alike:
                raise
            for row, message in error.alike.items():
                reasons.setdefault(str(parts[np.searchsorted(by.rows, row)]), message)
            keep = ~np.isin(parts, list(reasons))
            if not keep.any() or len(reasons) > max(1, _MOST * len(by.texts)):
                share = f"{len(reasons):,} of the {len(by.texts):,} parts"
                raise DataError(f"{error} Bad cells are in {share}, too many to set aside.", error.row) from None
            kept = replace(table, columns=only_rows(table.columns, keep))
    source = data.source
    if reasons:
        (part, reason), left_out = next(iter(reasons.items())), f"{len(reasons):,} part(s) are left out for a bad cell"
        notes.append(Digest(f"{left_out}. For {part}, {reason}"))
        source = f"{source}; {left_out}"
    for note in notes:
        warn(note)
    return wrapped(replace(records_of(data), source=source, unread={by.name: reasons}))
