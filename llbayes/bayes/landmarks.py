"""What the sampler's variables are centred and scaled by, so that chains start near the posterior in any unit."""

from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.bayes.default_prior import Resolved
from llbayes.families.ops import NUMPY
from llbayes.model.joint_prior import JointPrior
from llbayes.model.lives.distribution import log_quantile
from llbayes.model.model import Model
from llbayes.model.parameters.parameter import Setting
from llbayes.model.splines import bend_root, numbered, steepest_fall
from llbayes.solver.maximum import Maximum

BENDING = {"cure", "threshold", "knots"}
_ANCHORS = {"early": 0.15, "anchor": 0.5, "late": 0.85}  # as shares of the failures


def origin_of(model: Model, name: str) -> Array:
    """Give a formula's terms at their mean over the failures, since that is where the data pin life down."""
    used, design = model.data.used, model.designs.get(name)
    return np.asarray((used.units * used.failed) @ design.matrix / max(model.data.failures, 1) if design else [])


def slopes_of(model: Model, name: str, guide: Maximum | None) -> Array:
    """Give a first guess at a formula's coefficients."""
    simpler = guide.problem.model if guide else model
    if guide and name in simpler.designs and not (name == "cure" and guide.edge):
        slopes = guide.theta[simpler.parameters[name].slopes]
        on_z = name == "scale" and model.log_knots and not simpler.log_knots
        return np.asarray(slopes * guide.theta[simpler.shape.index] if on_z else slopes)
    return np.zeros(len(model.parameters[name].terms))


def of_life(model: Model, resolved: Resolved) -> dict[str, Any]:
    """Give the landmarks of shape and scale."""
    data, used, guide, origin = model.data, model.data.used, resolved.guide, origin_of(model, "scale")
    chance = data.failures / used.units.sum() / 2
    if guide is None:  # then the prior is proper, and leads
        beliefs, located = resolved.prior.beliefs, data.failures and not data.truncated
        log_shape, unit = np.mean(beliefs["shape"].log_range()) if "shape" in beliefs else 0.0, 0.5
        chance, anchor = (chance, np.log(used.upper.min())) if located else (resolved.prior.probability, 0.0)
    else:
        problem, simpler, located = guide.problem, guide.problem.model, True
        backbone = simpler.backbone(guide.theta)
        log_shape, unit = np.log(backbone.clock.line.shape), 1 / np.sqrt(1 + data.failures)
        regular = not (BENDING & set(simpler.added) or data.cut_off)
        if regular and problem.free[problem.a_index] and problem.free[problem.b_index]:
            # Take the z whose estimate is unrelated to shape's.
            place, at_origin = simpler.scale.place, np.r_[1, origin[: len(simpler.terms)]]
            covariance_with_b = np.linalg.inv(guide.information)[problem.b_index]
            y = -(at_origin @ covariance_with_b[place]) / covariance_with_b[problem.b_index]
            z = at_origin @ guide.point[place] + guide.point[problem.b_index] * y
            chance = np.exp(backbone.log_cdf(backbone.at(z)))
        elif data.cut_off:
            chance = np.exp(backbone.log_cdf(problem.centre))
        chance = float(np.clip(chance, 1e-15, 0.99))
        anchor = log_quantile(backbone, chance) + origin @ slopes_of(model, "scale", guide)
    found = {"unit": unit, "log_shape": log_shape, "anchor": anchor, "anchor_probability": chance}
    found |= {"anchor_weight": float(bool(located)), "life_probability": resolved.prior.probability}
    return found | (_of_bends(model, guide, found) if BENDING & set(model.added) else {})


def _of_bends(model: Model, guide: Maximum | None, plain: dict[str, Any]) -> dict[str, Any]:
    """Give three log times among the failures with F at each, and the landmarks of a cure, threshold or spline."""
    data, used, shares = model.data, model.data.used, np.array(list(_ANCHORS.values()))
    theirs: dict[str, Any] = {}
    if guide is None:
        chances = min(plain["anchor_probability"], 0.5) * 2 * shares
        z = model.family.ppf(chances, *model.base_extras)
        y = plain["anchor"] + (z - z[1]) / np.exp(plain["log_shape"])
    else:
        simpler = guide.problem.model
        setting = Setting({name: origin_of(model, name) for name in simpler.designs})
        life, theirs = simpler.life(guide.theta, setting), simpler.values(guide.theta)
        with np.errstate(all="ignore"):
            reached = simpler.by_row(guide.theta).cdf(used.upper)
        seen = 2 * np.average(reached[used.failed], weights=used.units[used.failed])
        chances = np.clip(seen, 1e-15, -np.expm1(life.log_never)) * shares
        y = log_quantile(life, chances)
    if "threshold" in model.added:
        y = y + max(np.log(model.first_failure) + 1e-3 * (y[1] - y[0]) - y[0], 0)
    found: dict[str, Any] = dict(zip(_ANCHORS, y, strict=True)) | model.log_knots
    found |= {f"{name}_probability": chance for name, chance in zip(_ANCHORS, chances, strict=True)}
    found["first_failure"] = model.first_failure if data.failures else 1.0
    found["cure_centre"] = max(float(theirs.get("cure", 0.0)), -2.0)
    if names := list(numbered("weight", model.parameters)):
        knots = list(model.log_knots.values())
        bends = np.array([theirs.get(name, 0.0) / theirs.get("shape", 1.0) for name in names])
        fall = max(steepest_fall(NUMPY, knots, list(bends)), 1e-9)
        found["bend_centre"] = bends * np.arctanh(min(fall, 0.9)) / fall
        found |= {
            f"{name}_step": column * plain["unit"] for name, column in zip(names, bend_root(knots).T, strict=True)
        }
    return found


def of_slopes(
    model: Model, name: str, prior: JointPrior, guide: Maximum | None, gain: float
) -> tuple[Array, dict[str, Any]]:
    """Give a basis in which a formula's coefficients are independent a priori and nearly so after, and their landmarks.

    One failure tells about ``gain**2`` of a unit change in the formula's sum.
    """
    law, used, origin = prior.slope_law(model, name), model.data.used, origin_of(model, name)
    failures = (model.designs[name].matrix - origin) * np.sqrt(used.units * used.failed)[:, None]
    whitened = gain * failures @ law.root
    information, rotation = np.linalg.eigh(whitened.T @ whitened)  # roughly the data's; the prior's is 1
    basis = law.root @ rotation
    prior_mean, estimate = np.linalg.solve(basis, np.column_stack([law.mean, slopes_of(model, name, guide)])).T
    precision = 1 + np.maximum(information, 0)
    centre = estimate + (prior_mean - estimate) / precision  # the two, weighted by their precisions
    found = {"centre": centre, "prior": prior_mean, "unit": precision**-0.5, "origin": origin @ basis}
    return basis, {f"{name}_slope_{key}": value for key, value in found.items()}
