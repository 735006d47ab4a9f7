"""The picture of a model of two variables."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_atoms as atoms
from purecd_model import SaddleForm, label
from purecd_model.theory import Method, Run, central_path, plot_path, simplex

x = cp.Variable(2, name="x", nonneg=True)
WORKSHOP = cp.Problem(
    cp.Maximize([3, 5] @ x), [np.array([[1, 0], [0, 2], [3, 2]]) @ x <= [4, 12, 18]]
)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def area(ax):
    u, v = ax.collections[0].get_paths()[0].vertices.T
    return abs(u @ np.roll(v, 1) - v @ np.roll(u, 1)) / 2


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(,| -) use ")
def test_the_region_the_path_and_the_solution(ax):
    wild = Method("pdhg", tau=9, sigma=9, label="wild")
    plot_path(WORKSHOP, ["pdhg", wild], 20, ax=ax).figure.draw_without_rendering()
    assert area(ax) == pytest.approx(21, rel=1e-3)  # a 4 by 6 box, less a corner of 2 by 3
    *_, path, _, star = ax.lines
    assert np.array_equal(path.get_xydata()[20], Run(WORKSHOP, "pdhg").step(20).x)
    assert star.get_xydata()[0] == pytest.approx([2, 6])
    assert ax.get_xlim()[1] < 20 and (ax.get_xlabel(), ax.get_ylabel()) == ("x[0]", "x[1]")


def test_a_curved_region_without_a_method(ax):
    target = np.array([3, 3])
    plot_path(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x) <= 2]), ax=ax)
    assert area(ax) == pytest.approx(np.pi, rel=0.03)


def test_a_third_variable_is_refused():
    with pytest.raises(ValueError, match="2 columns"):
        plot_path(cp.Problem(cp.Minimize(cp.norm1(cp.Variable(3)))))


def drawn(ax, words):
    (line,) = (line for line in ax.lines if words in line.get_label())
    return line.get_xydata()


def test_the_simplex_method_walks_the_edges_and_the_interior_point_stays_inside(ax):
    plot_path(WORKSHOP, ["simplex", "interior_point", "central_path"], ax=ax)
    assert drawn(ax, "simplex: 2 pivots").tolist() == [[0, 0], [0, 6], [2, 6]]
    for path in (drawn(ax, "interior_point"), drawn(ax, "central_path")):
        assert (path > 0).all() and (path @ [3, 2] < 18).all() and (path < [4, 6]).all()
        assert path[-1] == pytest.approx([2, 6], abs=0.01)


def test_a_finished_run_is_drawn(ax):
    plot_path(WORKSHOP, simplex(WORKSHOP, "bland"), ax=ax)
    assert drawn(ax, "simplex").tolist() == [[0, 0], [4, 0], [4, 3], [2, 6]]
    points = central_path(WORKSHOP, [1, 0.1])
    plot_path(WORKSHOP, [points], ax=ax)
    assert np.array_equal(drawn(ax, "interior"), [point[x] for point in points])


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(,| -) use ")
def test_each_border_has_its_name_or_its_formula(ax):
    z = label(cp.Variable(2, name="z"), ["a", "b"])
    rows = [(cp.square(z[0]) <= z[1]).set_label(r"$\\bowl$"), z[1] <= 2, z[1] - 2 * z[0] >= -1.5]
    plot_path(cp.Problem(cp.Minimize(z[1] - z[0]), rows), ax=ax).figure.draw_without_rendering()
    names = {text.get_text() for text in ax.texts}
    assert names == {r"\$\\bowl\$", "z[b] ≤ 2", "-2 z[a] + z[b] ≥ -1.5"}
    assert drawn(ax, "objective -0.25")[0] == pytest.approx([0.5, 0.25], abs=1e-4)


def test_the_star_is_this_problems_last_answer_while_that_is_optimal(ax):
    limit = cp.Parameter(value=4.0)
    tie = cp.Problem(cp.Maximize(cp.sum(x)), [cp.sum(x) <= limit, x <= 3])
    tie.solve(solver="PURECD", vertex=True)
    returned = x.value
    WORKSHOP.solve(solver="PURECD")  # it shares the variable
    plot_path(tie, ax=ax)
    assert np.array_equal(drawn(ax, "optimum")[0], returned)
    assert sorted(drawn(ax, "all optimal").tolist()) == [[1, 3], [3, 1]]
    limit.value = 7.0
    ax.clear()
    plot_path(tie, ax=ax)
    assert np.array_equal(drawn(ax, "the last solve")[0], returned)
    assert drawn(ax, "optimum")[0] == pytest.approx([3, 3])


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(,| -) use ")
def test_an_unbounded_model_has_an_arrow_that_stays_feasible(ax):
    A = np.array([[1, -1], [-2, 1]])
    plot_path(cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= [2, 4]]), "interior_point", ax=ax)
    (arrow,) = (text for text in ax.texts if hasattr(text, "xyann"))
    far = arrow.xyann + 1e3 * np.subtract(arrow.xy, arrow.xyann)
    assert (A @ far <= np.array([2, 4]) + 1e-3).all() and far.min() >= 0 and far.sum() > 100
    assert ax.viewLim.contains(*arrow.xy) and not len(drawn(ax, "no central path"))


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(,| -) use ")
@pytest.mark.parametrize("near", [cp.sum(x) <= 2, cp.norm(x) <= 1])
def test_an_infeasible_model_shows_the_constraints_that_clash(near, ax):
    rows = [near.set_label("near"), (cp.sum(x) >= 4).set_label("far")]
    plot_path(cp.Problem(cp.Minimize(x[0]), rows), "pdhg", ax=ax).figure.draw_without_rendering()
    assert {"near", "far"} <= {text.get_text() for text in ax.texts}
    assert not len(drawn(ax, "infeasible")) and "*" not in [n.get_marker() for n in ax.lines]


def test_a_cone_and_a_form_made_by_hand_are_drawn(ax):
    plot_path(cp.Problem(cp.Maximize(cp.sum(x)), [cp.SOC(cp.Constant(2), x)]), "pdhg", ax=ax)
    assert area(ax) == pytest.approx(np.pi, rel=0.03)
    ax.clear()
    plot_path(SaddleForm(np.eye(2), atoms.square(2), atoms.box(2, 1, 3)), "admm", ax=ax)
    assert area(ax) == pytest.approx(4, rel=0.01)


def test_a_start_that_no_method_would_use_is_refused():
    with pytest.raises(ValueError, match="start is for first-order"):
        plot_path(WORKSHOP, "simplex", start=([1, 1], None))


def test_on_its_own_figure_the_legend_hides_nothing():
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    ax = plot_path(WORKSHOP, ["simplex", "interior_point"])
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 and legend.x1 <= ax.figure.bbox.x1
    plt.close(ax.figure)
