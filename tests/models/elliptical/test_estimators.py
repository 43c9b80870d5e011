"""Both methods, through the public function."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import semistat as ss
from semistat.inputs.mixtures.cases import Cases
from semistat.models.elliptical.refined_step import _pooled_scatter
from semistat.models.elliptical.shape import fit_shape
from semistat.numerics.scatter.glasso import solve_compiled

both_methods = pytest.mark.parametrize("method", ["refined", "paper"])
EASY = ss.simulate.feng_zhuang(150, 12, delta=2.5)


def fit(data, k=3, **options):
    return ss.elliptical_mixture("~ .", data, k, progress=False, **options)


def shortfall(simulation, result):
    oracle = ss.metrics.accuracy(simulation.labels, simulation.oracle)
    return oracle - ss.metrics.accuracy(simulation.labels, result.labels)


@pytest.mark.parametrize(
    ("design", "standardize", "factors"),
    [("sparse", False, 0), ("sparse", True, 0), ("compound", False, 1), ("dense", False, 0)],
)
def test_refined_is_near_the_oracle(design, standardize, factors):
    simulation = ss.simulate.feng_zhuang(design=design, rng=1)
    result = fit(simulation.data, standardize=standardize)
    assert shortfall(simulation, result) < 0.03
    assert result.n_factors == factors


def test_paper_is_near_the_oracle():
    simulation = ss.simulate.feng_zhuang(p=60, rng=1)
    assert shortfall(simulation, fit(simulation.data, method="paper")) < 0.03


def test_more_variables_than_rows_and_no_cluster_of_one_row():
    simulation = ss.simulate.feng_zhuang(90, 250, delta=2.5)
    assert shortfall(simulation, fit(simulation.data)) < 0.04


def test_gaussian_parameters_are_recovered_past_the_search_sample():
    simulation = ss.simulate.feng_zhuang(12_000, 6, law="gaussian")
    result = fit(simulation.data, n_init=2)
    truth = simulation.params.filter(like="center").to_numpy().reshape(3, 6)
    assert_allclose(result.centers.sort_values("x0"), truth[[1, 2, 0]], atol=0.06)
    assert_allclose(result.scatter, 0.5 ** np.abs(np.subtract.outer(range(6), range(6))), atol=0.05)


@both_methods
@pytest.mark.parametrize("units", [1e-8, 1e8])
def test_units_do_not_matter(method, units):
    base, other = fit(EASY.data, method=method), fit(units * (EASY.data + 7), method=method)
    assert_array_equal(other.labels, base.labels)
    assert_allclose(other.centers / units - 7, base.centers, atol=1e-6)
    assert other.llf + EASY.data.size * np.log(units) == pytest.approx(base.llf)


@both_methods
def test_standardised_fits_ignore_each_columns_units(method):
    units = 10.0 ** np.arange(-6, 6)
    base, other = (fit(x, method=method, standardize=True) for x in (EASY.data, EASY.data * units))
    assert_allclose(other.centers / units, base.centers, atol=1e-6)
    assert_allclose(other.scatter / np.outer(units, units), base.scatter, atol=1e-6)


@both_methods
def test_one_outlier_moves_little(method):
    wild = pd.concat([EASY.data, EASY.data[:1] * 1e12], ignore_index=True)
    base, other = (fit(x, method=method) for x in (EASY.data, wild))
    assert_allclose(other.centers.sort_values("x0"), base.centers.sort_values("x0"), atol=0.1)
    assert_allclose(np.diag(other.scatter), np.diag(base.scatter), rtol=0.15)


@both_methods
@pytest.mark.parametrize("size", [30, 1e3, 1e9])
def test_one_outlier_does_not_set_the_scatter_of_gaussian_clusters(method, size):
    x = np.random.default_rng(0).normal(size=(120, 3)) + 5 * (np.arange(120) % 2)[:, None]
    base, other = (fit(rows, 2, method=method) for rows in (x, np.vstack([x, [size, 0, 0]])))
    assert_allclose(other.scatter, base.scatter, atol=0.15)
    assert ss.metrics.accuracy(base.labels, other.labels[:120]) == 1


@both_methods
def test_the_density_integrates_to_one_and_the_history_ends_at_llf(method):
    rng = np.random.default_rng(0)
    result = fit({"x": rng.standard_t(6, 300) + 6 * rng.integers(2, size=300)}, 2, method=method)
    grid = np.linspace(-150, 150, 60_001)
    mass = integrate.trapezoid(np.exp(result.logpdf({"x": grid})), grid)
    assert mass == pytest.approx(1, abs=1e-3)
    assert_allclose(np.sort(result.centers["x"]), [0, 6], atol=0.3)
    assert result.history.iloc[-1] == pytest.approx(result.llf)


@both_methods
def test_cvxpy_gives_the_same_fit(method):
    options = {"method": method, "init": EASY.labels, "tol": 0.02}
    auto, declared = (fit(EASY.data.iloc[:, :6], solver=s, **options) for s in ("auto", "cvxpy"))
    assert_array_equal(declared.labels, auto.labels)
    assert_allclose(declared.precision, auto.precision, atol=5e-3)


def awkward_tables():
    rng = np.random.default_rng(0)
    group, noise = np.arange(200) % 2, rng.normal(size=(200, 10))
    side, rare = group[:, None], np.arange(200) < 10
    return {
        "binary": (1.0 * (rng.random((200, 20)) < 0.2 + 0.6 * side), group),
        "identical rows in one cluster": (side * (noise + 3), group),
        "constant within clusters": (np.column_stack([noise + 2 * side, group]), group),
        "collinear": (np.column_stack([noise + 2 * side, noise[:, 0] - noise[:, 1]]), group),
        "far apart": (noise + 1e6 * side, group),
        "small and far": (noise + 8 * rare[:, None], rare),
    }


@pytest.mark.parametrize("name", awkward_tables())
@pytest.mark.filterwarnings("ignore:Most variables have few")
def test_awkward_data(name):
    x, truth = awkward_tables()[name]
    assert ss.metrics.accuracy(truth, fit(x, 2).labels) > 0.97


@both_methods
def test_stopping_early_is_reported(method):
    with pytest.warns(ss.ConvergenceWarning, match="did not converge"):
        assert not fit(EASY.data, method=method, max_iter=1).converged


def test_clusters_that_the_data_do_not_hold_are_reported():
    x = np.random.default_rng(0).normal(size=(200, 30))
    with pytest.warns(ss.ConvergenceWarning, match="do not support 2 clusters"):
        result = fit(x, 2, init=np.arange(200) % 2)
    assert result.selection["reason"][0]


@both_methods
def test_a_refit_forgets_where_it_began(method):
    """Otherwise bootstrap draws would stay near the fit, and standard errors be too small."""
    first, second = (ss.simulate.feng_zhuang(300, 8, delta=2, rng=seed).data for seed in (1, 2))
    start, fresh = (fit(data, method=method) for data in (first, second))
    refit = start._estimator.refit(
        Cases(second.to_numpy()), start._estimate, np.random.default_rng(0)
    )
    assert refit.converged
    ordered = refit.centers[np.argsort(refit.centers[:, 0])]
    assert_allclose(ordered[:, :6], fresh.centers.sort_values("x0").iloc[:, :6], atol=0.02)


def test_pooled_scatter_is_the_sum_over_all_pairs():
    rng = np.random.default_rng(0)
    x, centers, mass = rng.normal(size=(20, 4)), rng.normal(size=(3, 4)), rng.random((20, 3))
    residuals = x[:, None] - centers
    naive = np.einsum("ic,icj,icl->jl", mass, residuals, residuals) / mass.sum()
    assert_allclose(_pooled_scatter(x, centers, mass), naive)


@pytest.mark.parametrize(
    "option",
    [
        {"method": "gem"},
        {"solver": "scs"},
        {"criterion": "bic"},
        {"n_references": 1},
        {"standardize": "yes"},
        {"n_init": 0},
        {"tol": 0},
    ],
)
def test_bad_options_are_refused(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        fit(EASY.data, **option)


def test_cvxpy_is_refused_where_it_would_take_hours():
    with pytest.raises(ss.DataError, match="limit is 200"):
        fit(ss.simulate.feng_zhuang(20, 201).data, solver="cvxpy")


def test_with_plenty_of_rows_the_score_does_not_depend_on_the_regularisation():
    x = np.random.default_rng(0).normal(size=(400, 6)) @ np.triu(np.ones((6, 6)))
    scatter, values = x.T @ x / 400, []
    for solver in (solve_compiled, lambda matrix, *_: solve_compiled(matrix, 0.6)):
        shape = fit_shape(scatter, 400, None, solver, reselect=True)
        size = np.trace(shape.precision @ shape.raw) / 6
        values.append(200 * (shape.log_det - 6 * np.log(size)) - shape.complexity_penalty(400))
    assert_allclose(values, -200 * np.linalg.slogdet(scatter)[1], atol=0.5)
    assert values[0] == pytest.approx(values[1])
