"""The transmuted log-logistic: ``F = G + lambda1 G (1 - G)``, which is the cubic one at ``lambda2 = 0``."""

from llbayes.families.cubic_transmuted import FAMILY as CUBIC
from llbayes.families.family import Extra, Family, Formula
from llbayes.families.loglogistic import MEAN


def _quadratic(formula: Formula) -> Formula:
    return lambda *arguments: formula(*arguments, 0.0)


FAMILY = Family(
    "transmuted",
    logpdf=_quadratic(CUBIC.logpdf),
    logcdf=_quadratic(CUBIC.logcdf),
    logsf=_quadratic(CUBIC.logsf),
    quantile=_quadratic(CUBIC.quantile),
    tails=_quadratic(CUBIC.tails),
    log_mgf=CUBIC.log_mgf and _quadratic(CUBIC.log_mgf),
    extras=(Extra("lambda1", neutral=0.0, singular=True),),
    region=((1, 1), (-1, 1)),
    starts=((0.0,), (0.6,), (-0.6,), (0.98,), (-0.98,)),
    log_concave=False,
    contains=("loglogistic",),
    title="Transmuted",
    survival="(1 - G)(1 - lambda1 G), G = expit(z)",
    mean=f"(1 - lambda1 sigma) {MEAN}",
)
