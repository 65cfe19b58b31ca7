"""Covariates: the text of a formula, and the matrix that it makes of the data."""
