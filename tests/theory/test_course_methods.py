"""The methods of a course, against closed forms and the bounds that are known for them."""

from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import purecd_atoms as atoms
from purecd_model import SaddleForm, canonicalize
from purecd_model.theory import AssumptionError, Method, Run, blocks_to_g, compare, restricted_gap

N, D = 12, 6
RNG = np.random.default_rng(0)
A = RNG.standard_normal((N, D)) * (RNG.random((N, D)) < 0.7) * np.geomspace(1, 0.1, D)
B, INSIDE = RNG.standard_normal(N), RNG.uniform(0.5, 1, N)
NORM, LONGEST = np.linalg.norm(A, 2), np.linalg.norm(A, axis=1).max()
K = np.arange(1, 301)


@cache
def model(kind):
    """A form, with its saddle point and optimal value from Clarabel."""
    M, target = (A.T, A.T @ INSIDE) if kind in ("lp", "projection") else (A, B)
    x, z = cp.Variable(M.shape[1]), cp.Variable(len(M))
    g, h, objective, limits = {
        "lasso": lambda: (
            atoms.absolute(D, 0.1), atoms.square(N, 1, B),
            0.1 * cp.norm1(x) + cp.sum_squares(z - B), [],
        ),
        "ridge": lambda: (
            atoms.square(D, 0.05), atoms.square(N, 1, B),
            0.05 * cp.sum_squares(x) + cp.sum_squares(z - B), [],
        ),
        "robust": lambda: (
            atoms.square(D), atoms.absolute(N, 1, B), cp.sum_squares(x) + cp.norm1(z - B), [],
        ),
        "deviations": lambda: (
            atoms.box(D, -1, 1), atoms.absolute(N, 1, B), cp.norm1(z - B), [cp.abs(x) <= 1],
        ),
        "lp": lambda: (
            atoms.linear(N) + atoms.box(N, 0), atoms.equal(D, target),
            cp.sum(x), [x >= 0, z == target],
        ),
        "projection": lambda: (
            atoms.square(N) + atoms.box(N, 0), atoms.equal(D, target),
            cp.sum_squares(x), [x >= 0, z == target],
        ),
    }[kind]()  # fmt: skip
    problem = cp.Problem(cp.Minimize(objective), [tie := M @ x == z, *limits])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return SaddleForm(M, g, h), x.value, tie.dual_value, problem.value


def outputs(form, method, count=300, **more):
    run = Run(form, method, **more)
    return map(np.array, zip(*(run.step().output() for _ in range(count)), strict=True))


def excess(kind, method):
    form, _, _, best = model(kind)
    return np.array([form.objective(x) for x in next(outputs(form, method))]) - best


def squared(points, center):
    return ((points - center) ** 2).sum(axis=-1)


def test_subgradient_steps_in_closed_form_and_its_average_under_the_bound():
    far = SaddleForm(np.array([[3.0]]), atoms.linear(1, 0), atoms.absolute(1, center=300))
    xs = next(outputs(far, Method("subgradient", tau=2, output="last"), 20))
    assert_allclose(xs[1:, 0], np.cumsum(2 / np.sqrt(K[:19])))
    (form, x_star, _, best), k = model("deviations"), np.arange(1, 10_001)
    bound = NORM * N**0.5 * (x_star @ x_star + (1 / k).sum()) / (2 * (k**-0.5).sum())
    x = Run(form, "subgradient").step(len(k)).output().x
    assert form.objective(x) - best <= bound < form.objective(np.zeros(D)) - best


def test_proximal_gradient_on_least_squares_is_a_matrix_power():
    form = SaddleForm(A, atoms.linear(D, 0), atoms.square(N, 1, B))
    x_star, shrink = np.linalg.lstsq(A, B)[0], np.eye(D) - A.T @ A / NORM**2
    expected = x_star - np.linalg.matrix_power(shrink, 25) @ x_star
    assert_allclose(Run(form, "proximal_gradient").step(25).x, expected)


def test_proximal_gradient_and_fista_keep_their_bounds_and_only_fista_the_faster_one():
    scale = 2 * NORM**2 * squared(model("lasso")[1], 0)  # L |x_0 - x*|^2
    assert (excess("lasso", "proximal_gradient") <= scale / (2 * K)).all()
    assert (excess("lasso", "fista") <= 2 * scale / (K + 1) ** 2).all()
    # On a chain, the worst case, the bound of FISTA is out of reach without its momentum.
    chain = sp.eye_array(201, 200) - sp.eye_array(201, 200, k=-1)
    form = SaddleForm(chain, atoms.linear(200, 0), atoms.square(201, 0.5, np.eye(201)[0]))
    x_star = 1 - np.arange(1, 201) / 201
    bound = 2 * 4 * squared(x_star, 0) / 1001**2
    slow, fast = (Run(form, name).step(1000).x for name in ("proximal_gradient", "fista"))
    assert form.objective(fast) - 0.5 / 201 < bound < form.objective(slow) - 0.5 / 201


@pytest.mark.parametrize("matrix", [A, A.T, sp.random_array((30, 20), density=0.1, rng=0)])
def test_admm_on_squares_halves_the_error_in_each_iteration(matrix):
    """With g and h of curvature 1 / tau, each reflection is constant."""
    n, d = matrix.shape
    dense, b = sp.csr_array(matrix).toarray(), np.arange(n)
    form = SaddleForm(matrix, atoms.square(d, 0.25), atoms.square(n, 0.25, b))
    x_star = np.linalg.solve(dense.T @ dense + np.eye(d), dense.T @ b)
    xs, ys = outputs(form, Method("admm", tau=2), 50)
    assert_allclose(xs[:9], np.outer(1 - 0.5 ** np.arange(9), x_star), atol=1e-12)
    assert_allclose(ys[-1], (dense @ x_star - b) / 2, atol=1e-9)


def test_admm_solves_an_lp_and_rests_at_a_saddle_point():
    form, x, y, _ = model("lp")
    assert_allclose(np.r_[Run(form, "admm").step(5000).output()], np.r_[x, y], atol=1e-5)
    assert_allclose(Run(form, "admm", start=(x, y)).step(3).x, x, atol=1e-8)


@pytest.mark.parametrize(("kind", "side", "mu"), [("robust", 0, 2), ("lasso", 1, 0.5)])
def test_accelerated_pdhg_falls_as_its_step_squared(kind, side, mu):
    form, *solution, _ = model(kind)
    steps = [first := 0.99 / NORM]
    for _ in K:
        steps.append(steps[-1] / np.sqrt(1 + 2 * mu * steps[-1]))
    bound = (np.array(steps[1:]) / first) ** 2 * squared(np.r_[*solution], 0)
    points = list(outputs(form, "accelerated_pdhg"))[side]
    assert (squared(points, solution[side]) <= bound).all() and bound[-1] < bound[29] / 50


def test_accelerated_pdhg_has_a_linear_rate_with_both_moduli():
    form, x, y, _ = model("ridge")
    mu = 2 * 0.99 * np.sqrt(0.1 * 0.5) / NORM
    rate = (1 + 1 / (1 + mu)) / (2 + mu)
    xs = next(outputs(form, "accelerated_pdhg", 150))
    assert (0.1 * squared(xs, x) <= rate ** K[:150] * (0.1 * x @ x + 0.5 * y @ y)).all()
    assert rate**150 < 1e-6


def total_weight(name, n, longest, mu, count):
    first = 1 / (2 * n * longest)
    a, total = first / (n - 1) if name == "vrpda" else np.inf, first
    for _ in range(count - 1):
        a = min(a, first * np.sqrt(1 + mu * total))
        total, a = total + a, a * n / (n - 1)
    return total


@pytest.mark.parametrize(
    ("name", "kind", "mu"),
    [
        ("vrpda", "deviations", 0),
        ("vrpda", "robust", 2),
        ("clvr", "lp", 0),
        ("clvr", "projection", 2),
    ],
)
def test_dual_averaging_falls_as_one_over_its_weights(name, kind, mu):
    """The weights add up to O(K), or to O(K^2) if g is strongly convex."""
    form, x, y, _ = model(kind)
    n, longest, passes = form.shape[0], np.linalg.norm(form.A, axis=1).max(), [3, 30, 300]
    result = compare(form, name, passes, 3, error="weak_gap", solution=(x, y))
    reach = 2 * (1.5 * max(np.linalg.norm(x), np.linalg.norm(y))) ** 2
    bound = reach / 2 / np.array([total_weight(name, n, longest, mu, n * p) for p in passes])
    mean = result.mean[name]
    assert (mean <= bound).all() and bound[2] < bound[1] / (50 if mu else 9)


def test_the_first_iterates_of_clvr_by_hand():
    """minimize x subject to 2x = 4 and x >= 0. Then a = 1/4."""
    form = SaddleForm(np.array([[2.0]]), atoms.linear(1) + atoms.box(1, 0), atoms.equal(1, 4))
    xs, ys = outputs(form, Method("clvr", output="last"), 3)
    assert_allclose(np.c_[xs, ys], [[0, -1], [0.5, -1.75], [1.5, -2]])


def test_the_average_of_vrpda_is_the_one_in_the_papers_lemma():
    form, count = model("deviations")[0], 60
    xs, ys = outputs(form, Method("vrpda", output="last"), count, seed=3)
    weights = np.r_[1, np.minimum(1, (N / (N - 1)) ** np.arange(count - 1) / (N - 1))]
    of_y = np.r_[0, N * weights[1:-1] - (N - 1) * weights[2:], N * weights[-1]]
    x, y = Run(form, "vrpda", seed=3).step(count).output()
    assert_allclose(x, weights @ xs / weights.sum())
    assert_allclose(y, of_y @ ys / weights.sum())


def test_a_sparse_matrix_and_a_logistic_loss_do_as_well():
    matrix = sp.random_array((30, 8), density=0.2, rng=1)
    form = SaddleForm(matrix, atoms.square(8, 0.5), atoms.logistic(30))
    for name in ("proximal_gradient", "fista", "admm", "accelerated_pdhg", "vrpda"):
        run = Run(form, name)
        assert restricted_gap(form, run.step(100 * run.per_pass).output(), 5) < 1e-2, name


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("subgradient", r"finite everywhere, but constraint 0 \(cap\)"),
        ("proximal_gradient", r"Lipschitz gradient, but constraint 0 \(cap\)"),
        ("fista", "Lipschitz gradient"),
        ("accelerated_pdhg", r"g or h\* to be strongly convex"),
        ("clvr", r"equality, but constraint 0 \(cap\).*slack"),
    ],
)
def test_a_method_says_which_models_it_takes(name, words):
    x = cp.Variable(D)
    with pytest.raises(AssumptionError, match=words):
        Run(cp.Problem(cp.Minimize(cp.sum(x)), [(A @ x <= 1).set_label("cap")]), name)


def test_the_advice_on_a_quad_form_gives_the_same_problem_and_is_accepted():
    x, Q = cp.Variable(D), A.T @ A
    with pytest.raises(AssumptionError) as refusal:
        Run(cp.Problem(cp.Minimize(cp.quad_form(x, Q) + cp.sum(x))), "strongly_convex")
    written, m = str(refusal.value).split("write it as ")[1].split(", or ")[0].split(", with m = ")
    names = {**vars(cp), "np": np, "x": x, "Q": Q}
    problem = cp.Problem(cp.Minimize(eval(written, names | {"m": eval(m, names)}) + cp.sum(x)))
    assert canonicalize(problem).objective(B[:D]) == pytest.approx(B[:D] @ Q @ B[:D] + B[:D].sum())
    problem.solve(solver="PURECD", schedule="strongly_convex")
    assert_allclose(x.value, -np.linalg.solve(2 * Q, np.ones(D)), rtol=0.02, atol=0.02)


def step(form, x, y, tau=0.5 / NORM**2):
    return form.g.prox(x - tau * (form.h.subgradient(form.A @ x) @ form.A), tau)


def gda(form, x, y):
    while True:
        x[:] = form.g.prox(x - 0.1 * (y @ form.A), 0.1)  # in place, as students do
        y[:] = form.h.conjugate().prox(y + 0.1 * (form.A @ x), 0.1)
        yield x, y


def test_a_students_function_and_generator_equal_the_methods_that_they_spell():
    form = model("lasso")[0]
    result = compare(form, [step, "proximal_gradient"], 20)
    assert result.error == "objective error"
    assert_allclose(result.errors["step"], result.errors["proximal_gradient"])
    ours = Method("gda", tau=0.1, sigma=0.1, label="ours")
    result = compare(form, ["dense", gda, ours], 20, 1, error="distance")
    assert result.outputs["gda"] == "average"
    assert_allclose(result.errors["gda"], result.errors["ours"])


def test_a_students_method_may_draw_end_diverge_or_be_a_partial():
    def noise(form, x, y, rng):
        return rng.standard_normal(D)

    def short(form, x, y):
        yield x + 1

    methods = [noise, short, Method(partial(step, tau=1e9), label="wild"), partial(step, tau=0.01)]
    errors = compare(model("ridge")[0], methods, [1, 80], 3).errors
    assert list(errors) == ["noise", "short", "wild", "step"]
    assert len(set(errors["noise"][:, 0])) == 3 and errors["short"].shape == (1, 2)
    assert np.ptp(errors["short"]) == 0 and errors["wild"][0, 1] == np.inf


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda x: x, r"takes \(form, x, y\)"),
        (lambda form, x, y: None, "must return or yield x, of 6 numbers"),
        (lambda form, x, y: (y, x), "with a y of 12"),
        (Method("fista", tau=[1, 2]), "tau must be one number, but"),
        (Method("admm", tau=0), "tau must be above 0"),
    ],
)
def test_a_mistake_is_named(method, words):
    with pytest.raises(ValueError, match=words):
        compare(model("ridge")[0], method)


def bowl():
    z = cp.Variable(2)
    return cp.Problem(cp.Minimize((z[0] ** 2 + 10 * z[1] ** 2) / 2))


@pytest.mark.parametrize("name", ["gradient_descent", "proximal_gradient"])
def test_gradient_descent_zigzags_on_a_diagonal_quadratic(name):
    run = Run(bowl(), Method(name, tau=2 / 11), start=([10, 1], None))
    for k in range(1, 6):
        assert_allclose(run.step().x, [10 * (9 / 11) ** k, (-9 / 11) ** k])
    assert_allclose(Run(bowl(), name, start=([10, 1], None)).step().x, [9, 0], atol=1e-15)


@pytest.mark.parametrize("name", ["sparse", "dense", "pdhg", "admm", "fista", "vrpda"])
def test_every_method_starts_where_it_is_told_to_also_in_an_empty_column(name):
    form = SaddleForm(np.array([[1.0, 0], [2, 0]]), atoms.square(2), atoms.square(2))
    run = Run(form, name, start=([3, 4], [1, 1]))
    assert run.x.tolist() == run.output().x.tolist() == [3, 4]
    assert abs(run.step(2000).x[1]) < 0.1


def test_gradient_descent_takes_the_gradient_of_the_penalty_too():
    form, x = model("ridge")[0], np.ones(D)
    step = (2 * A.T @ (A @ x - B) + 0.1 * x) / (2 * NORM**2 + 0.1)
    assert_allclose(Run(form, "gradient_descent", start=(x, None)).step().x, x - step)
    with pytest.raises(AssumptionError, match="proximal_gradient"):
        Run(model("lasso")[0], "gradient_descent")


@pytest.mark.parametrize("name", ["proximal_gradient", "fista", "subgradient"])
def test_the_advice_for_a_constraint_works(name):
    w = cp.Variable(D, nonneg=True)
    loss = cp.Minimize(cp.sum_squares(A @ w - B))
    with pytest.raises(AssumptionError, match="penalty"):
        Run(cp.Problem(loss, [A[0] @ w <= 1]), name)
    on_simplex = cp.Problem(loss, [cp.sum(w) == 1])
    with pytest.raises(AssumptionError, match="blocks_to_g"):
        Run(on_simplex, name)
    on_simplex.solve(solver="CLARABEL")
    assert_allclose(Run(blocks_to_g(on_simplex), name).step(2000).x, w.value, atol=0.05)
