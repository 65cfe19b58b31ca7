"""Lifetime data: the one data type, its schemes, readers, nonparametric estimates and bundled sets."""
