"""An Arrhenius accelerated life test, for data with a ``temperature`` in Celsius. Copy this file and edit it."""

import numpy as np
import pymc as pm

import llbayes as lb

KELVIN_PER_EV = 11605


def build(data: lb.LifeData, use_celsius: float = 130) -> pm.Model:
    """Give the model, with the B10 life at the use temperature."""
    stress = KELVIN_PER_EV / (data.covariates["temperature"].to_numpy() + 273.15)
    at_use = KELVIN_PER_EV / (use_celsius + 273.15)
    with pm.Model() as model:
        energy = pm.Normal("activation_energy", 0.7, 0.5)  # eV
        centre = pm.Normal("log_median_at_mean_stress", np.log(data.lower[data.lower > 0]).mean(), 3)
        sigma = 1 / pm.LogNormal("shape", np.log(2), 1)
        lb.bayes.likelihood(data, centre + energy * (stress - stress.mean()), sigma)
        log_b10 = centre + energy * (at_use - stress.mean()) + sigma * np.log(0.1 / 0.9)
        pm.Deterministic("b10_at_use", pm.math.exp(log_b10))
    return model
