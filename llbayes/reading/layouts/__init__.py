"""From a table to lifetimes, for each way of laying them out: in rows, as numbers at risk, or as warranty returns."""
