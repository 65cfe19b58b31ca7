"""Matplotlib plots. Each takes optional axes as ``ax``, and returns the axes that it drew on."""

from llbayes.plots.checks import coverage, pit, predictive
from llbayes.plots.curves import density, hazard, reliability
from llbayes.plots.methods import intervals, joint
from llbayes.plots.paper import life_stress, probability, residuals

__all__ = [
    "coverage",
    "density",
    "hazard",
    "intervals",
    "joint",
    "life_stress",
    "pit",
    "predictive",
    "probability",
    "reliability",
    "residuals",
]
