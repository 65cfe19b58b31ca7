"""Frequentist estimators and intervals."""
