"""The search on an objective of the test's own, with no model behind it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, linprog, minimize

from ionmodels._search import (
    Bound,
    LinearBounds,
    Objective,
    Point,
    search_by_cmaes,
    search_locally,
)
from ionmodels._search.quadratic import bounded_step


class Rosenbrock(Objective):
    samples, data_square, basin = 2, 1.0, 0.01

    def __init__(self, *bounds):
        self.bounds = LinearBounds(["x", "y"], bounds)

    def evaluate(self, xs):
        return [self.confirm(Point(x, 0.0)) for x in xs]

    def differentiate(self, xs, ceilings):
        return self.evaluate(xs)

    def confirm(self, point):
        x, y = point.x
        residuals, jacobian = np.array([10 * (y - x**2), 1 - x]), np.array([[-20 * x, 10], [-1, 0]])
        return Point(
            point.x, residuals @ residuals, 1.0, residuals @ jacobian, jacobian.T @ jacobian
        )


def by_cmaes(objective, origin):
    return search_by_cmaes(objective, [origin], np.random.default_rng(0))


@pytest.mark.parametrize("search", [search_locally, by_cmaes])
def test_rosenbrock_valley_with_and_without_a_bound_across_it(search):
    origin = np.array([-1.2, 1.0])
    assert_allclose(search(Rosenbrock(), origin).point.x, 1, atol=1e-5)
    objective = Rosenbrock(Bound("x + y", "upper", -np.ones(2), -1.0))
    found = search(objective, origin).point
    limit = LinearConstraint([1, 1], ub=1)
    theirs = minimize(
        lambda x: objective.evaluate([x])[0].sse, [0, 0], constraints=limit, tol=1e-12
    )
    assert_allclose(found.x, theirs.x, atol=1e-3)
    assert objective.bounds.active(found.x) == {"x + y at its upper bound": ["x", "y"]}


@pytest.mark.parametrize("seed", range(30))
def test_step_is_the_best_within_the_bounds_of_a_flat_quadratic(seed):
    rng = np.random.default_rng(seed)
    normals = np.r_[np.eye(6), -np.eye(6), rng.normal(size=(6, 6))]
    slack = rng.uniform(0, 1, 18)
    axes = np.linalg.qr(rng.normal(size=(6, 6)))[0]
    hessian = axes * np.geomspace(1, 1e-8, 6) @ axes.T
    gradient = rng.normal(size=6)
    step, *_ = bounded_step(hessian, gradient, 0.0, normals, slack)
    assert (slack + normals @ step).min() > -1e-9
    linear = linprog(gradient + hessian @ step, -normals, slack, bounds=(None, None))
    assert (gradient + hessian @ step) @ step == pytest.approx(linear.fun, abs=1e-6)  # so no lower


def test_bounds_that_exclude_each_other_are_named():
    one = np.ones(1)
    bounds = LinearBounds(
        ["k"], [Bound("k", "lower", one, 2.0), Bound("rate", "upper", -one, -1.0)]
    )
    with pytest.raises(ValueError, match="no values .* keep within every bound .k is beyond"):
        bounds.nearest(np.zeros(1))
