"""Lifetime data: the one data type, its schemes and its nonparametric curves."""
