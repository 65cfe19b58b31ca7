"""Exact derivatives of traced formulas, and the compiled loops that evaluate and climb them. It knows no statistics."""
