"""Each example runs, finds what it claims, and saves a picture of it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

plt = pytest.importorskip("matplotlib.pyplot")
ROOT = Path(__file__).parents[1]


def agrees_with_clarabel(problem, tolerance=1e-4):
    assert problem.status == "optimal"
    ours = problem.objective.value
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=tolerance)


def svm(it):
    assert np.mean(np.sign(it.features @ it.w.value) == it.labels) > 0.9
    agrees_with_clarabel(it.problem)


def lasso(it):
    assert np.array_equal(abs(it.x.value) > 0.5, it.signal != 0)
    agrees_with_clarabel(it.problem)


def least_absolute_deviations(it):
    assert_allclose(it.x.value, [1, 2], atol=0.1)
    agrees_with_clarabel(it.problem)


def matrix_game(it):
    for strategy in (it.x.value, it.y):
        assert strategy.min() >= 0 and strategy.sum() == pytest.approx(1, abs=1e-3)
    assert (it.payoff @ it.x.value).max() == pytest.approx((it.y @ it.payoff).min(), abs=1e-3)


def total_variation(it):
    assert np.linalg.norm(it.image.value - it.clean) < np.linalg.norm(it.noisy - it.clean) / 3
    agrees_with_clarabel(it.problem, 2e-4)


def graph_recovery(it):
    assert np.array_equal(it.found, it.edges)
    slack = np.linalg.inv(it.precision.value) - it.correlation  # the penalty's subgradient
    assert_allclose(slack[it.found], 0.22 * np.sign(it.precision.value[it.found]), atol=1e-5)
    assert np.abs(slack).max() < 0.22 + 1e-5


def deblurring(it):
    assert it.problem.status == "optimal"
    assert np.linalg.norm(it.image.value - it.clean) < np.linalg.norm(it.seen - it.clean) / 2


def shadow_prices(it):
    assert_allclose(it.prices, [1, 1.5, 0], atol=1e-4)  # by hand, from the two products made
    assert it.profits[10] - it.profits[9] == pytest.approx(it.prices[0], abs=1e-3)


def capacity(it):
    assert_allclose(np.interp(it.grid, it.starts, it.heights), it.values, atol=1e-2)
    assert (np.diff(it.prices) < 0).all() and it.prices[0] == 5 and it.prices[-1] == 0


def scenarios(it):
    capacity, cost, rules = cp.Variable(4, nonneg=True), 0, []
    for part in range(it.PARTS):
        problem, own = it.build(part)
        cost, rules = cost + problem.objective.expr, [*rules, *problem.constraints, own == capacity]
    optimum = cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL")
    assert it.result.bound <= optimum * (1 + 1e-7) and it.result.value == pytest.approx(
        optimum, 1e-5
    )
    hedged, naive = (costs.mean() for costs in it.costs.values())
    assert hedged == pytest.approx(optimum, 1e-5) and naive > 1.05 * hedged


def tuning(it):
    assert it.losses[-1][0] < 0.8 * it.losses[0][0] and it.losses[-1][1] < it.losses[0][1]
    assert it.penalties[-1][:2].max() < it.penalties[-1][2:].min()


def portfolio(it):
    assert (np.diff(it.frontier, axis=0) < 1e-5).all()  # caution lowers both risk and return
    assert it.report.finished_by == "purecd"
    agrees_with_clarabel(it.problem)


def consensus(it):
    assert_allclose(it.x.value, it.readings.mean(), atol=0.01)
    assert np.ptp(it.values[-1]) < np.ptp(it.readings) / 50


def expected_gap(it):
    assert_allclose(it.expected_gap, 2 * it.ks, atol=1e-9)
    assert_allclose(it.gap_of_expectation, 0, atol=1e-9)


def theorems(it):
    assert [name.split()[0] for c in it.comparisons for name in c.bounds] == [*it.theory.SCHEDULES]


def complexity(it):
    ours, spdhg, pdhg = map(np.array, it.by_density.values())
    assert ours[-1] > 20 * ours[0] and spdhg.max() < 1.2 * spdhg.min()
    assert ours[-1] == pytest.approx(spdhg[-1], rel=0.2) and (np.diff(pdhg / ours) > 0).all()
    assert (ours < pdhg).all()
    by_norm, uniform, pdhg = map(np.array, it.by_spread.values())
    assert by_norm[-1] < 2 * by_norm[0] and uniform[-1] / uniform[0] == pytest.approx(8, abs=1)
    assert (by_norm < uniform).all() and (uniform < pdhg).all()
    for name in ("vrpda", "clvr"):
        assert it.gap_by_spread[name][-1] / it.gap_by_spread[name][0] == pytest.approx(8, rel=0.25)
    growth = {name: cost[-1] / cost[0] for name, cost in it.gap_by_density.items()}
    assert max(growth["sparse"], growth["clvr"]) < 1.6 and growth["pdhg"] > 3
    assert all(2.5 < c[0] / c[-1] < 8 for c in (*it.by_mu_g.values(), *it.by_mu_h.values()))


OLD_PARSER = "ignore:.* deprecated(,| -) use "  # the oldest Matplotlib, under a newer pyparsing
CHECKS = [
    graph_recovery, deblurring,
    svm, lasso, least_absolute_deviations, matrix_game, total_variation, shadow_prices, portfolio,
    capacity, scenarios, tuning, consensus, expected_gap, theorems, complexity,
]  # fmt: skip


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    plt.switch_backend("agg")
    yield lambda name: SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))
    plt.close("all")


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", OLD_PARSER)
@pytest.mark.parametrize("check", CHECKS)
def test_an_example_is_right_and_draws_its_picture(check, run):
    name = check.__name__
    example = run(name)
    check(example)
    picture, in_docs = (plt.imread(f"{at}/{name}.png") for at in (".", ROOT / "docs" / "figures"))
    assert picture.shape[:2] == in_docs.shape[:2] and picture.std() > 0.05
    for ax in example.figure.axes:
        assert ax.has_data()
        labels = [text.get_text() for text in ax.get_legend().texts] if ax.get_legend() else []
        if "its bound" in labels:
            mean, bound = ax.lines[labels.index("its bound") - 1 :][:2]
            assert (mean.get_ydata() <= bound.get_ydata()).all()


def test_the_quickstart_trains_a_good_classifier(run):
    example = run("quickstart")
    assert example.problem.status == cp.OPTIMAL and example.accuracy > 0.9


def test_no_example_is_left_out():
    scripts = {path.stem for path in (ROOT / "examples").glob("*.py")}
    assert scripts == {"quickstart", "portfolio_layer", *(check.__name__ for check in CHECKS)}
