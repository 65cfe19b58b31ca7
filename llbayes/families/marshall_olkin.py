"""Marshall-Olkin (Alshangiti et al., 2016): ``R(t) = tilt / (tilt + (t / scale)**shape)``.

Z is a logistic shifted by ``log(tilt)``, so this is a log-logistic with median ``scale * tilt**(1 / shape)``.
"""

import numpy as np

from llbayes.families import loglogistic
from llbayes.families.family import Extra, Family, Formula


def _shifted(formula: Formula) -> Formula:
    return lambda ops, z, tilt: formula(ops, z - ops.log(tilt))


FAMILY = Family(
    "marshall-olkin",
    logpdf=_shifted(loglogistic.logpdf),
    logcdf=_shifted(loglogistic.logcdf),
    logsf=_shifted(loglogistic.logsf),
    quantile=lambda ops, log_p, log_q, tilt: loglogistic.quantile(ops, log_p, log_q) + ops.log(tilt),
    tails=lambda tilt: (1.0, 1.0),
    log_mgf=lambda s, tilt: loglogistic.log_mgf(s) + s * np.log(tilt),
    extras=(Extra("tilt", neutral=1.0, spread=2.5, confounded=True),),
    contains=("loglogistic",),
    title="MarshallOlkin",
    survival="tilt / (tilt + exp(z))",
    mean=f"tilt**sigma {loglogistic.MEAN}",
)
