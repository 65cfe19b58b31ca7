"""Wald intervals for models that bend: with a cure, a threshold, knots or cutoffs."""

import numpy as np
from scipy.special import ndtri

from llbayes.arrays import Array
from llbayes.frequentist.mle import Wald
from llbayes.frequentist.profile import Profile
from llbayes.model.model import Model
from llbayes.results.quantities import Target
from llbayes.results.rules import Request, Solution
from llbayes.solver.cautions import open_ends, unbounded_life

_BENT = 0.6  # how far the quantity may stray from its tangent, as a share of the way to the bound


def bends(model: Model) -> bool:
    """Say whether a model has quantities for which the delta method can fail outright."""
    return model.data.cut_off or bool({"cure", "threshold", "knots"} & set(model.additions) - set(model.fixed))


class GuardedWald(Profile):
    """Wald's interval where its tangent describes the quantity as far as the bound, and else the likelihood ratio's."""

    label = "Wald, or likelihood ratio where Wald's tangent fails"

    def __init__(self, request: Request, solution: Solution) -> None:
        super().__init__(request, solution)
        self.by_likelihood = "threshold" in self.model.additions
        self.costly = unbounded_life(self.maximum)

    def _unsound(self, target: Target, roots: Array) -> Array:
        """Mark the numbers that run off along a flat ridge, or that curve away from their tangent within the bounds."""
        estimate, error = self.linked_errors(target)
        varies, each = np.isfinite(estimate) & (error > 0), np.arange(len(estimate))
        unsound = np.full(len(estimate), target.name == "threshold")  # its likelihood is always far too skewed
        for near, far in open_ends(self.maximum):
            unsound |= self._drift(target, near, far) != 0
        for root in roots[roots != 0]:
            at_bound = self._moved(root * self.directions(target).T)
            reached = target.linked(at_bound)[each, each]
            unsound |= varies & ~(np.abs(reached - estimate - root * error) < _BENT * abs(root) * error)
            if "threshold" in self.model.additions:
                unsound |= varies & (self.model.named(at_bound)["threshold"] >= self.model.first_failure)
        if target.margin:  # an infinite estimate has no tangent
            unsound |= np.isinf(estimate) & (target.name == "quantile")
        return unsound

    def interval(self, target: Target, probabilities: Array) -> tuple[Array, Array]:
        """Give the interval that suits each number."""
        estimate, bounds = Wald.interval(self, target, probabilities)
        if not self.natural or target.name == "threshold":
            roots = ndtri(probabilities)
            for index in np.flatnonzero(self._unsound(target, roots)):
                bounds[:, index] = [self.furthest(target, int(index), root)[0] for root in roots]
        return estimate, bounds
