import mpmath as mp
import numpy as np
import pytest
from conftest import EXTRAS

import llbayes as lb
from llbayes.additions import build_model
from llbayes.families import FAMILIES
from llbayes.kernel import tracing
from llbayes.solver.problem import Problem


def burr_derivatives():
    z, tail = tracing.symbol("z"), tracing.symbol("tail")
    value = FAMILIES["burr12"].logpdf(tracing.TRACE, z, tail)
    by_z, by_tail = tracing.derivative(value, z), tracing.derivative(value, tail)
    return [value, by_z, by_tail, tracing.derivative(by_z, z), tracing.derivative(by_z, tail)]


@pytest.mark.parametrize("z", [-30.0, -1.0, 0.0, 2.5, 30.0])
def test_traced_derivatives_are_exact(z):
    def exact(z, tail):
        return mp.log(tail) + z - (tail + 1) * mp.log1p(mp.exp(z))

    with mp.workdps(60):
        expected = [float(mp.diff(exact, (z, 0.3), order)) for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1)]]
    found = tracing.function(["z", "tail"], burr_derivatives())(np.float64(z), np.float64(0.3))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(("family", "extras"), EXTRAS.items())
def test_the_solvers_derivatives_match_differences_of_the_likelihood(family, extras, mixed):
    rows = {name: getattr(mixed, name) for name in ("lower", "upper", "entry", "count")}
    model = build_model(lb.LifeData.from_intervals(**rows, covariates={"x": np.arange(13) % 4}), family, "x")
    problem = Problem(model)
    point = problem.point(np.array([1.7, 1.6, 0.2, *extras.values()]))
    steps, first = 1e-5 * np.eye(len(point)), np.zeros(len(point), dtype=int)
    ahead, behind = point[:, None] + steps, point[:, None] - steps
    _, gradient, hessian = problem.sample.derivatives(point[:, None], first[:1], problem.free)
    rise = model.loglik(problem.theta(ahead)) - model.loglik(problem.theta(behind))
    np.testing.assert_allclose(gradient[:, 0], rise / 2e-5, atol=1e-6)
    slopes = [problem.sample.derivatives(points, first, problem.free).gradient for points in (ahead, behind)]
    np.testing.assert_allclose(hessian[:, :, 0], (slopes[0] - slopes[1]) / 2e-5, atol=1e-6)
