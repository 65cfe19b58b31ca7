"""Simulation studies of coverage and bias."""
