"""The polynomial through some values, and the solvers' constants that come from it."""

import numpy as np
import pytest
from commands import run_apart
from numpy.polynomial import chebyshev, polynomial
from numpy.testing import assert_allclose

from ionmodels._solver.kernels.lagrange import lagrange_coefficients


@pytest.mark.parametrize("count", [2, 4, 7, 8])
def test_polynomial_is_recovered_from_its_values(count):
    points = chebyshev.chebpts1(count)
    coefficients = np.random.default_rng(count).normal(size=count)
    values = polynomial.polyval(points, coefficients)
    assert_allclose(lagrange_coefficients(points) @ values, coefficients, atol=1e-12)


def test_trace_does_not_depend_on_the_threads_of_blas():
    show = (
        "import ionmodels as im\n"
        "print(im.simulate(im.load_model('wang'), im.load_protocol('d2'))[::50].tolist())"
    )
    one, two = (run_apart("--version", first=show, OPENBLAS_NUM_THREADS=n) for n in (1, 2))
    assert one.returncode == 0 and one.stdout == two.stdout
