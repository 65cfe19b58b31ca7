"""Fewer rows with the same likelihood, for methods that evaluate it thousands of times."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from llbayes.arrays import Array, pieces
from llbayes.solver.derivatives.blocks import Block
from llbayes.solver.derivatives.sample import Sample

_NODES = chebyshev.chebpts1(14)
_PANEL = 3.0  # in z. Across this a row's log probability is a polynomial of that degree, to about 1e-9


def condensed(sample: Sample, steepest: float) -> Sample:
    """Merge the equal rows of one sample with no formula, and let a few stand in for many, up to a b of `steepest`."""
    return replace(sample, blocks=tuple(_block(block, _PANEL / steepest) for block in sample.blocks))


def _block(block: Block, width: float) -> Block:
    y, weight = block.y[0], block.weight[0]
    if block.half is not None:
        both, which = np.unique(y + 1j * block.half[0], return_inverse=True)
        return replace(block, y=both.real[None], half=both.imag[None], weight=np.bincount(which, weight)[None])
    if len(y) > 4 * len(_NODES) * (np.ptp(y) / width + 1):
        y, weight = _interpolated(y, weight, width)
    else:
        y, which = np.unique(y, return_inverse=True)
        weight = np.bincount(which, weight)
    return replace(block, y=y[None], weight=weight[None])


def _interpolated(y: Array, weight: Array, width: float) -> tuple[Array, Array]:
    """Give nodes and weights over which any smooth function has the same sum: that of its interpolants."""
    first, count = y.min(), int(np.ptp(y) / width) + 1
    width = max(np.ptp(y), 1e-300) / count
    moments = np.zeros((count, len(_NODES)))
    for some in pieces(len(y), len(_NODES), 2**20):
        panel = np.minimum(((y[some] - first) / width).astype(int), count - 1)
        terms = chebyshev.chebvander(2 * ((y[some] - first) / width - panel) - 1, len(_NODES) - 1)
        moments += np.column_stack([np.bincount(panel, weight[some] * term, count) for term in terms.T])
    nodes = first + width * (np.arange(count)[:, None] + (_NODES + 1) / 2)
    return nodes.ravel(), (moments @ np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))).ravel()
