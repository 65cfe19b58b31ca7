"""A PyMC model compiled once for all data of one structure, in a form that nutpie samples.

``nutpie.compile_pymc_model`` rebuilds the density in every new process, inside callbacks that are slow to compile
where there are data variables. Here the density comes from PyTensor's cache on disk, and only a thin callback is
built around it. That leans on nutpie's C interface, which is why pyproject.toml pins nutpie's minor version.
"""

import dataclasses
import math
import warnings
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from nutpie.compile_pymc import CompiledPyMCModel
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph

from llbayes.arrays import Array
from llbayes.bayes import building
from llbayes.bayes.ops import double_precision
from llbayes.caches import cached

_COMPILED: dict[building.Structure, "Compiled"] = {}

_DOUBLES = numba.types.CPointer(numba.types.double)


@cached(numba.cfunc, numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES))
def _record(size: int, recorded: int, position: Any, out: Any, data: Any) -> int:
    """Have nutpie store the bare position. The named variables are computed from all of them at once, afterwards."""
    for index in range(size):
        out[index] = position[index]
    return 0


def _callback(density: Any, columns: int, constants: int) -> Any:
    """Wrap the density for nutpie. `data` holds the number of rows, the constants, and then the table."""

    def logp(size: int, position: Any, gradient: Any, value: Any, data: Any) -> int:
        rows = int(data[0])
        packed = numba.carray(data, (1 + constants + columns * rows,))
        table = packed[1 + constants :].reshape((columns, rows))
        result, slopes = density(numba.carray(position, (size,)), table, packed[1 : 1 + constants])
        value[0] = total = result[()]
        for index in range(size):
            gradient[index] = slopes[index]
            total += slopes[index]
        return 0 if math.isfinite(total) else 4  # a positive code is a divergence, which the sampler recovers from

    return numba.cfunc(numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES))(logp)


class Compiled:
    """The log density with its gradient, and the map from the sampler's positions to the named variables."""

    def __init__(self, model: Any, table: Array, constants: Array) -> None:
        inputs = [pt.matrix("table"), pt.vector("constants")]
        data = {model[variable.name]: variable for variable in inputs}
        shapes = [value.type.shape for value in model.value_vars]
        ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
        self.size = ends[-1]
        self._places = [
            slice(end - shape[0], end) if shape else end - 1 for shape, end in zip(shapes, ends, strict=True)
        ]

        position = pt.vector("position", shape=(self.size,))
        values = {value: position[place] for value, place in zip(model.value_vars, self._places, strict=True)}
        logp = rewrite_pregrad(graph_replace(model.logp(), values | data, strict=False))
        density = compile_graph([position, *inputs], [logp, pt.grad(logp, position)], mode="NUMBA").vm.jit_fn
        self._logp = _callback(density, len(table), len(constants))

        named = [
            variable for variable in (*model.free_RVs, *model.deterministics) if not variable.name.endswith("_raw")
        ]
        self._names = [variable.name for variable in named]
        batches = {value: pt.tensor(shape=(None, *value.type.shape)) for value in model.value_vars}
        # Deterministic's copies have no vectorised form, so they are rewritten away first.
        outputs = rewrite_graph(model.replace_rvs_by_values(named), include=("canonicalize",))
        outputs = vectorize_graph(outputs, batches | {model["constants"]: inputs[1]})
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        self._expand = pytensor.function([*batches.values(), inputs[1]], outputs, mode=mode, on_unused_input="ignore")

    def sampler(self, table: Array, constants: Array) -> Any:
        """Give nutpie's model for these data. Its one variable is the position."""
        size = self.size
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel)) | {
            "compiled_logp_func": self._logp,
            "compiled_expand_func": _record,
            "initial_point_func": lambda seed: np.random.default_rng(seed).uniform(-1, 1, size),
            "user_data": np.concatenate([[table.shape[1]], constants, table.ravel()]),
            "n_expanded": size,
            "shape_info": (["position"], [slice(0, size)], [(size,)]),
            "_n_dim": size,
        }
        return CompiledPyMCModel(**fields)

    def variables(self, positions: Array, constants: Array) -> dict[str, Array]:
        """Give each named variable at positions of shape (draws, size)."""
        with double_precision(), np.errstate(all="ignore"):
            values = self._expand(*(positions[:, place] for place in self._places), constants)
        return dict(zip(self._names, values, strict=True))


def compiled(structure: building.Structure, values: dict[str, Any]) -> tuple[Compiled, dict[str, Array]]:
    """Give the compiled model of a structure, and these values packed for it."""
    arrays = building.pack(structure, values)[0]
    with double_precision():
        if structure not in _COMPILED:
            with warnings.catch_warnings():  # these graphs have no matrix products
                warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
                _COMPILED[structure] = Compiled(building.build(structure, values), **arrays)
        return _COMPILED[structure], arrays
