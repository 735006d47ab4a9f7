"""`compare` and `Method`, as a student uses them."""

import subprocess
import sys
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp

import purecd_atoms as atoms
from purecd_model import SaddleForm
from purecd_model.theory import Method, Run, bound, compare

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 5)), RNG.standard_normal(30)
RIDGE = SaddleForm(A, atoms.square(5), atoms.square(30, center=B))
X = np.linalg.solve(A.T @ A + np.eye(5), A.T @ B)
XY = SaddleForm(np.ones((1, 1)), atoms.linear(1, 0), atoms.equal(1))


def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_errors_are_those_of_single_runs_counted_in_passes():
    result = compare(RIDGE, ["strongly_convex", "pdhg"], passes=[2, 9], seeds=[7, 8])
    for label, iterations, row, seed in (("strongly_convex", 270, 1, 8), ("pdhg", 9, 0, 0)):
        x = Run(RIDGE, label, seed=seed).step(iterations).output().x
        assert result.errors[label][row, 1] == pytest.approx(np.sum((x - X) ** 2), rel=1e-5)
    assert list(result.bounds) == ["strongly_convex"]
    assert result.bounds["strongly_convex"] == pytest.approx(
        bound(RIDGE, "strongly_convex", [60, 270])
    )


@pytest.mark.parametrize(
    ("methods", "output", "expected"),
    [
        (["dense", "pdhg", "spdhg"], None, ["average"] * 3),
        (["pdhg", "dense_gap"], None, ["average"] * 2),
        (["strongly_convex", "pdhg", "vrpda"], None, ["last iterate"] * 3),
        (["subgradient", "fista"], None, ["last iterate"] * 2),
        (["vrpda", "admm"], None, ["average"] * 2),
        (["sparse", "pdhg"], None, ["random iterate", "average"]),
        (["dense", Method("pdhg", output="last")], None, ["average", "last iterate"]),
        (["dense", "sparse", "pdhg"], "last", ["last iterate"] * 3),
        (["admm", "vrpda"], None, ["average"] * 2),
        (["fista", "dense", "pdhg"], None, ["last iterate", "average", "last iterate"]),
        (["adaptive", "pdhg"], "last", ["best point", "last iterate"]),
    ],
)
def test_like_is_compared_with_like_and_the_legend_says_what(methods, output, expected):
    result = compare(RIDGE, methods, 3, 1, error="x_distance", output=output)
    assert list(result.outputs.items()) == list(zip(map(str, methods), expected, strict=True))
    legend = [text.get_text() for text in result.plot(axes()).get_legend().texts]
    for label, kind in result.outputs.items():
        assert f"{label}: {kind}" in legend and f"{label}: {kind}" in repr(result)


def test_no_score_depends_on_the_order_of_the_list():
    def mine(form, x, y):
        return x - 0.005 * (2 * x + form.A.T @ form.h.subgradient(form.A @ x))

    methods = [mine, "subgradient", "pdhg", "vrpda"]
    orders = [compare(RIDGE, order, [9], 1, error="x_distance") for order in permutations(methods)]
    assert len({tuple(result.mean[k][0] for k in orders[0].mean) for result in orders}) == 1
    assert orders[0].outputs["mine"] == "last iterate"


def test_beside_an_average_pdhg_is_measured_at_the_mean_of_its_iterates():
    run = Run(RIDGE, "pdhg")
    mean = np.mean([run.step().x for _ in range(9)], axis=0)
    result = compare(RIDGE, ["dense", "pdhg"], [9], 1, error="x_distance")
    assert result.mean["pdhg"] == pytest.approx(np.sum((mean - X) ** 2))


@pytest.mark.filterwarnings("error", "ignore:.* deprecated(,| -) use ")
@pytest.mark.parametrize("methods", [["adaptive"], ["adaptive", "pdhg"]])
def test_a_model_that_presolve_solves_has_a_visible_curve(methods):
    form = SaddleForm(np.eye(2), atoms.square(2), atoms.box(2, 1))
    result = compare(form, methods, 10, 1, error="x_distance")
    assert not result.mean["adaptive"].any()
    ax = result.plot(axes())
    ax.figure.draw_without_rendering()
    (low, high), drawn = ax.get_ylim(), ax.lines[0].get_ydata()
    assert ((low < drawn) & (drawn < high)).all()
    assert ax.get_legend().texts[0].get_text() == "adaptive: solved by presolve (▼ is zero)"


def test_a_linear_rate_goes_on_a_semilog_axis_and_a_power_on_a_log_log_one():
    for method, scale in [
        ("strongly_convex_concave", "linear"),
        ("accelerated_pdhg", "linear"),
        ("strongly_convex", "log"),
        (Method("pdhg", output="average"), "log"),
    ]:
        result = compare(RIDGE, method, 300, 2, error="x_distance")
        assert result.plot(axes()).get_xscale() == scale, method
    assert result.plot(axes(), xscale="linear").get_xscale() == "linear"


def test_on_xy_gda_circles_and_pdhg_converges():
    methods = [Method(name, tau=0.5, sigma=0.5) for name in ("gda", "pdhg")]
    result = compare(XY, methods, 200, error="distance", start=(1, 1), solution=(0, 0))
    gda, pdhg = result.mean.values()
    assert gda.min() > 1 and pdhg[-1] < 1e-20


def test_scaling_and_restarts_switch_off_one_at_a_time():
    far = atoms.absolute(30, 1, B + A @ np.full(5, 100))  # so the first steps are out of balance
    uneven = SaddleForm(A * np.geomspace(0.01, 10, 5), atoms.linear(5, 0), far)
    switches = [{}, {"scaling": False}, {"restarts": False}]
    result = compare(
        uneven, [Method("adaptive", **s) for s in switches], [500], 3, error="objective"
    )
    full, unscaled, unrestarted = (mean[-1] for mean in result.mean.values())
    assert full < min(unscaled, unrestarted) / 10


def test_the_plot_shows_mean_spread_and_bound_even_beside_a_divergent_method():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    wild = Method("sparse", sigma=1e3, tau=1e3, label=r"_wild $\oops$")
    result = compare(RIDGE, ["strongly_convex", wild], 60, 3)
    assert result.mean[str(wild)][-1] == np.inf
    ax = result.plot(figure.subplots())
    figure.draw_without_rendering()
    assert np.array_equal(ax.lines[0].get_ydata(), result.mean["strongly_convex"])
    assert np.array_equal(ax.lines[1].get_ydata(), result.bounds["strongly_convex"])
    assert len(ax.collections) == 2 and len(ax.get_legend().texts) == 3
    assert ax.get_ylim()[1] < 1e12


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Method("pdgh"), "no method 'pdgh'"),
        (lambda: Method("gda", theta=1), "no theta"),
        (lambda: Method("dense", restarts=False), "no restarts"),
        (lambda: Method("dense", gamma=1), "gamma"),
        (lambda: Method("sparse", output="average"), "output"),
        (lambda: Run(RIDGE, Method("dense", tau=[1, 2])), "one number or 5"),
        (lambda: Run(RIDGE, Method("dense", sigma=-1)), "sigma must be above 0"),
        (lambda: Run(RIDGE, Method("dense", tau="big")), "tau must hold finite real numbers"),
        (lambda: Method("dense", gamma="high"), "gamma"),
        (lambda: Method("adaptive", scaling="no"), "scaling must be True or False"),
        (lambda: Run(RIDGE, "dense", seed=-1), "seed must be"),
        (lambda: Run(RIDGE, "dense", start=X), "not a pair"),
        (lambda: Run(replace(RIDGE, A=A[:, :4]), "dense"), r"5 of g.*\(30, 4\)"),
        (lambda: Run(replace(RIDGE, A=sp.csr_array(A * np.nan)), "dense"), "A must hold finite"),
        (lambda: Run(replace(RIDGE, A=1j * A), "dense"), "A must hold finite real"),
        (lambda: compare(RIDGE, None), "no method None"),
        (lambda: compare(RIDGE, "gda", error=lambda x, y: x), "one number"),
        (lambda: Run(RIDGE, Method("dense", probabilities=0)), "not all 0"),
        (lambda: Run(RIDGE, "dense", start=(X, X)), "start must be a pair"),
        (lambda: Run(RIDGE, "dense").step(-1), "iterations"),
        (lambda: Run(RIDGE, "adaptive"), "theory.compare"),
        (lambda: bound(RIDGE, Method("sparse", tau=1), 5), "proves no bound"),
        (lambda: bound(RIDGE, "sparse", 0), "1 or more"),
        (lambda: bound(RIDGE, "sparse", 5, error="gap"), "weak_gap"),
        (lambda: bound(RIDGE, "sparse", 5, radius=-1), "radius"),
        (lambda: compare(RIDGE, ["gda", "gda"]), "label"),
        (lambda: compare(RIDGE, "gda", passes=2.5), "passes"),
        (lambda: compare(RIDGE, "gda", output="best"), "output must be"),
        (lambda: compare(RIDGE, "sparse", output="average"), "output of .sparse."),
        (lambda: compare(RIDGE, "gda", seeds=0), "seeds"),
        (lambda: compare(RIDGE, "gda", seeds=[]), "seeds"),
        (lambda: compare(RIDGE, "gda", error="loss"), "error must be"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_arguments_in_the_wrong_order_are_named():
    with pytest.raises(TypeError, match=r"problem must be a cvxpy\.Problem"):
        compare("dense", RIDGE)


def in_halves(A):
    """A CSR matrix that stores each entry as two."""
    A = sp.csr_array(A)
    return sp.csr_array((np.repeat(A.data / 2, 2), np.repeat(A.indices, 2), 2 * A.indptr), A.shape)


@pytest.mark.parametrize("store", [np.array, np.ndarray.tolist, sp.coo_matrix, in_halves])
def test_a_form_made_by_hand_takes_any_matrix(store):
    counts = (3 * A).astype(int) * (A > 0.8)
    ours, expected = (
        compare(replace(RIDGE, A=matrix), "strongly_convex", 1e1, 1).errors["strongly_convex"]
        for matrix in (store(counts), counts.astype(float))
    )
    assert ours == pytest.approx(expected, rel=1e-5)


def test_theory_loads_on_first_use_and_without_matplotlib():
    script = (
        "import sys, purecd_model; assert 'purecd_model.theory' not in sys.modules; "
        "purecd_model.theory.compare; assert 'matplotlib' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
