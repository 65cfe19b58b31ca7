"""The links of parameters, in PyTensor."""

from collections.abc import Callable
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt

from llbayes.families.ops import Tensor
from llbayes.model.parameters.parameter import LOG, LOGIT, Link

Map = Callable[[Tensor], Tensor]


class TensorLink(NamedTuple):
    """A link, its inverse, and the log of the inverse's slope, which is the Jacobian that a prior needs."""

    title: str
    forward: Map
    inverse: Map
    log_jacobian: Map


_KNOWN = {
    LOG: TensorLink("Log", pt.log, pt.exp, lambda x: x),
    LOGIT: TensorLink("Logit", pm.math.logit, pt.sigmoid, lambda x: -pt.softplus(x) - pt.softplus(-x)),
}
_AS_IT_STANDS = TensorLink("Shifted", lambda x: x, lambda x: x, pt.zeros_like)


def in_pytensor(link: Link) -> TensorLink:
    """Give the link of shape, scale or an addition's parameter."""
    return _KNOWN.get(link, _AS_IT_STANDS)
