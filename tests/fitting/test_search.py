import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import MIXED
from scipy.optimize import LinearConstraint, minimize

import ionmodels as im
from benchmarks.cells import kemp_recordings
from ionmodels._fitting import nodes, objective
from ionmodels._fitting.space import Space
from ionmodels._fitting.storage import to_record
from ionmodels._search.quadratic import bounded_step


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
@pytest.mark.parametrize(
    "method, solver", [("auto", "exact"), ("cmaes", "exact"), ("cmaes", "lsoda")]
)
def test_any_number_of_threads_gives_the_same_fit(beattie, wang_data, method, solver, monkeypatch):
    data, options = wang_data[4], {"method": method, "solver": solver}
    if method == "cmaes":
        options |= {"starts": 1, "fixed": dict(list(beattie.parameters.items())[1:-1])}
        data = data if solver == "exact" else im.synthesize(beattie, MIXED, noise=0.01, seed=0)
    owner, name = (nodes, "add_inner_products") if solver == "exact" else (objective, "current_at")
    work, threads = getattr(owner, name), set()

    def noting(*arguments):
        threads.add(threading.get_ident())
        return work(*arguments)

    monkeypatch.setattr(owner, name, noting)
    before, alone = threading.active_count(), im.fit(beattie, data, workers=1, **options)
    assert len(threads) == 1
    for workers in 2, 5:
        assert to_record(im.fit(beattie, data, workers=workers, **options)) == to_record(alone)
    assert len(threads) > 1 and threading.active_count() == before


def test_starts_are_counted_over_several_waves(beattie, wang_data):
    fit = im.fit(beattie, wang_data[4], starts=100)
    assert fit.starts == 100 and 50 < fit.starts_at_best <= 100


@pytest.mark.parametrize("seed", range(20))
def test_bounded_step_matches_scipy(wang, seed):
    rng, space = np.random.default_rng(seed), Space(wang, {})
    x = space.bounds.nearest(10 * rng.normal(size=14))  # on several bounds, and in their corners
    root, gradient = rng.normal(size=(15, 15)), 20 * rng.normal(size=15)
    hessian = root @ root.T + 0.1 * np.eye(15)
    damped = hessian + np.diag(np.r_[np.full(14, 0.5), 0])
    step, decrease, _ = bounded_step(
        hessian, gradient, 0.5, space.bounds.normals, space.bounds.slack(x)
    )
    found = minimize(
        lambda s: s @ (gradient + damped @ s / 2),
        np.zeros(15),
        jac=lambda s: gradient + damped @ s,
        constraints=LinearConstraint(
            np.c_[space.bounds.normals, 0 * space.bounds.limits], -space.bounds.slack(x)
        ),
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert_allclose(step, found.x[:14], atol=1e-4)
    assert space.active_bounds(x, 1.0) and not space.bounds.violated(x + step)
    step = np.r_[step, -(gradient[14] + hessian[14, :14] @ step) / hessian[14, 14]]  # its optimum
    assert decrease == pytest.approx(-step @ (2 * gradient + hessian @ step))


@pytest.mark.parametrize("fastest, widens", [(1e3, False), (1e4, True)])
def test_start_widens_a_rates_bound_only_from_beyond_it(beattie, fastest, widens):
    start = {"p1": fastest / np.exp(60 * beattie.parameters["p2"])}
    usual, own = Space(beattie, {}), Space(beattie, {}, start=start)
    assert np.array_equal(own.bounds.limits, usual.bounds.limits) != widens
    assert not own.bounds.violated(own.encode(beattie.parameters | start))


def test_spelling_of_a_model_does_not_change_its_fit(beattie, wang_data):
    respelled = replace(beattie, open=(), current="g * O * (V - E)", notes=["by hand"])
    assert respelled.describe().equals(beattie.describe())
    one, other = (im.fit(model, wang_data[4]) for model in (beattie, respelled))
    assert to_record(one) == to_record(other)


# The lowest RMSE in nA that release c8c4dea found, with another solver's mesh and another search.
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model, name, rmse",
    [
        ("beattie", "sine-wave-WT-cell-2", 0.030494),
        ("beattie", "complex-AP-R56Q-RPR-cell-2", 0.133764),
        ("kemp", "sine-wave-WT-cell-2", 0.024843),
        ("kemp", "complex-AP-WT-cell-1", 0.048389),
    ],
)
@pytest.mark.slow
def test_cold_fits_to_real_waveforms(kemp_data, cell_data, model, name, rmse):
    (recording,) = kemp_recordings(kemp_data, cell_data, name)
    assert im.fit(im.load_model(model), recording).rmse < 1.001 * rmse
