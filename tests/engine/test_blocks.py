"""Models with operators, differences and marginals, against Clarabel and known answers."""

import pickle
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_model.engine.purecd.blocks.anderson import Anderson
from purecd_model.engine.purecd.entropies.method import EntropyMethod
from purecd_model.engine.purecd.sifting.method import Sifting
from purecd_model.engine.termination import optimality
from purecd_model.form.matrix import OperatorMap
from purecd_model.form.scaling import blocks

SIDE, LENGTH = 14, 150


@pytest.fixture(autouse=True)
def small_operators(monkeypatch):
    """Operators are kept at sizes that a peer solves at once."""
    reading = "purecd_model.frontend.canon"
    monkeypatch.setattr(f"{reading}.affine.operators.FEWEST_ENTRIES", 1000)
    monkeypatch.setattr(f"{reading}.affine.operators.FEWEST_SUMMED", 100)
    monkeypatch.setattr(f"{reading}.affine.chain.SMALL_PRODUCT", 20)


@pytest.fixture
def never_written(monkeypatch):
    """Only a few rows or columns of an operator may be written out."""

    def explicit(self, real=OperatorMap.explicit):
        assert self.entries < 1000
        return real(self)

    monkeypatch.setattr(OperatorMap, "explicit", explicit)


def picture(unit=1.0):
    rng = np.random.default_rng(0)
    B = (
        sp.diags_array([1.0, 2, 4, 9, 4, 2, 1], offsets=range(-3, 4), shape=(SIDE, SIDE)).tocsr()
        / 23
    )
    C = np.eye(SIDE + 2, SIDE) + 0.1 * rng.standard_normal((SIDE + 2, SIDE))
    truth = unit * np.kron(rng.random((2, 2)), np.ones((SIDE // 2, SIDE // 2)))
    seen = B @ truth @ C.T + 0.02 * unit * rng.standard_normal((SIDE, SIDE + 2))
    return B, C, seen, cp.Variable((SIDE, SIDE))


def signal():
    rng = np.random.default_rng(1)
    taps = rng.standard_normal(40) / 6
    seen = np.convolve(taps, rng.standard_normal(LENGTH) * (rng.random(LENGTH) < 0.1))
    return taps, seen + 0.01 * rng.standard_normal(len(seen)), cp.Variable(LENGTH)


def deblur(unit=1.0):
    B, C, seen, X = picture(unit)
    cost = cp.sum_squares(B @ X @ C.T - seen) + 0.02 * unit * cp.tv(X)
    return cp.Problem(cp.Minimize(cost), [X >= 0, 0.8 * unit >= X])


def raw_columns():
    B, C, seen, X = picture()
    units = np.logspace(-3, 3, SIDE)
    cost = cp.sum_squares(seen - B @ X @ (C * units).T) + 0.1 * cp.sum_squares(X @ np.diag(units))
    return cp.Problem(cp.Minimize(cost))


def kron():
    B, C, seen, _ = picture()
    x = cp.Variable(SIDE**2, nonneg=True)
    misfit = cp.kron(C, B.toarray()) @ x - seen.ravel("F")
    return cp.Problem(cp.Minimize(cp.sum(cp.huber(misfit, 0.02)) + 0.01 * cp.sum(x)))


def masked_and_shifted():
    B, C, seen, X = picture()
    known = np.random.default_rng(2).random(seen.shape) < 0.8
    misfit = cp.multiply(known, B @ (2 * X - 1) @ C.T - seen)
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.1 * cp.sum_squares(X)))


def within_a_ball():
    B, C, seen, X = picture()
    return cp.Problem(cp.Minimize(cp.tv(X)), [cp.norm(B @ X @ C.T - seen, "fro") <= 0.4])


def spikes():
    taps, seen, x = signal()
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(taps, x) - seen) + 0.02 * cp.norm1(x)))


def with_intercept():
    (taps, seen, x), level = signal(), cp.Variable()
    misfit = (cp.convolve(taps, x) + level - seen - 3)[20:-10]
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.02 * cp.norm1(x)))


def within_a_band():
    taps, seen, x = signal()
    echo = cp.convolve(taps, x)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [echo <= seen + 0.2, echo >= seen - 0.2])


def stacked():
    taps, seen, x = signal()
    both = cp.hstack([cp.convolve(taps, x) - seen, 0.3 * x])
    return cp.Problem(cp.Minimize(cp.norm2(both) + 0.01 * cp.sum(cp.convolve(taps, x))))


def counts():
    taps, seen, x = signal()
    rates = cp.convolve(np.abs(taps), x) + 1
    cost = cp.sum(rates) - np.ceil(3 * np.abs(seen)) @ cp.log(rates) + 0.1 * cp.sum_squares(x)
    return cp.Problem(cp.Minimize(cost), [x >= 0])


KEPT = [
    deblur,
    lambda: deblur(1e4),
    raw_columns,
    kron,
    masked_and_shifted,
    within_a_ball,
    spikes,
    with_intercept,
    within_a_band,
    stacked,
    counts,
]


def agrees_with_clarabel(problem, duals=True, **options):
    ours = problem.solve(solver="PURECD", **options)
    assert problem.status == "optimal"
    report = problem.solver_stats.extra_stats
    own_duals = [constraint.dual_value for constraint in problem.constraints]
    assert ours == pytest.approx(problem.solve(solver="CLARABEL"), rel=2e-5)
    for own, constraint in zip(own_duals, problem.constraints if duals else (), strict=False):
        assert own == pytest.approx(constraint.dual_value, abs=0.02 * (np.abs(own).max() + 1e-3))
    return report


@pytest.mark.parametrize("model", KEPT)
def test_an_operator_is_solved_without_writing_it_out(model, never_written):
    assert purecd_model.canonicalize(model()).matrix.is_in_blocks
    agrees_with_clarabel(model(), polish=False, max_epochs=5000)


def test_the_interior_point_takes_over_a_blur_that_is_hard_to_undo():
    _, seen, x = signal()
    misfit = cp.convolve(np.exp(-(np.linspace(-3, 3, 40) ** 2)), x) - seen
    problem = cp.Problem(cp.Minimize(cp.norm1(misfit) + 1e-3 * cp.norm1(x)))
    assert purecd_model.canonicalize(problem).matrix.is_in_blocks
    assert agrees_with_clarabel(problem).method == "interior_point"


def test_a_smooth_blur_of_few_spikes_goes_on_with_their_columns(monkeypatch):
    rng, x = np.random.default_rng(7), cp.Variable(1200)
    taps = np.exp(-(np.linspace(-3, 3, 60) ** 2))
    seen = np.convolve(taps, rng.random(x.size) * (rng.random(x.size) < 0.01))
    misfit = cp.convolve(taps, x) - seen - 0.03 * rng.standard_normal(len(seen))
    written, explicit = [], OperatorMap.explicit
    monkeypatch.setattr(
        OperatorMap, "explicit", lambda A: written.append(A.shape[1]) or explicit(A)
    )
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit) + cp.norm1(x)))
    agrees_with_clarabel(problem, polish=False, eps=1e-7, max_epochs=1000)
    assert 100 < max(written) < x.size / 2


def spikes_under_a_smooth_blur(length=1200, share=0.01):
    rng, x = np.random.default_rng(8), cp.Variable(length, nonneg=True)
    taps = np.exp(-(np.linspace(-3, 3, 100) ** 2))
    seen = np.convolve(taps, rng.random(length) * (rng.random(length) < share))
    misfit = cp.convolve(taps, x) - seen - 0.01 * rng.standard_normal(len(seen))
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.01 * cp.sum(x)))


def test_the_interior_point_finishes_a_smooth_blur_on_the_columns_in_doubt(monkeypatch):
    monkeypatch.setattr("purecd_model.engine.handover.Handover.when_due", lambda _: None)
    report = agrees_with_clarabel(spikes_under_a_smooth_blur(), max_epochs=1500)
    assert report.method == "interior_point"


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_blocks_go_on_where_they_were_once_sifting_gives_up(monkeypatch):
    def objective():
        problem = spikes_under_a_smooth_blur()
        problem.solve(solver="PURECD", polish=False, max_epochs=900)
        return problem.solver_stats.extra_stats.history[-1].objective

    tries = []
    monkeypatch.setattr(Sifting, "advance", lambda s: tries.append(s._give_up()) or iter(()))
    interrupted = objective()
    monkeypatch.setattr(Sifting, "of", lambda *_, **__: None)
    assert len(tries) == 1 and interrupted == pytest.approx(objective(), rel=1e-3)


def test_a_small_blur_under_many_constraints_goes_to_the_interior_point_at_once():
    B, _, seen, X = picture()
    misfit = B @ X @ B.T - seen[:, :SIDE]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(misfit)), [cp.tv(X) <= 5])
    assert purecd_model.canonicalize(problem).matrix.is_in_blocks
    assert agrees_with_clarabel(problem).epochs < 30


def test_counts_of_zero_are_no_small_term_of_their_own():
    B, _, _, X = picture()
    rates = np.kron([[0.0, 900], [500, 2000]], np.ones((SIDE // 2, SIDE // 2)))
    seen = np.random.default_rng(9).poisson(B @ rates @ B.T + 3)
    cost = cp.sum(cp.kl_div(seen, B @ X @ B.T + 3)) + 0.05 * cp.tv(X)
    problem = cp.Problem(cp.Minimize(cost), [X >= 0])
    assert not seen.all()
    with mock.patch.object(optimality, "eps_for_terms", wraps=optimality.eps_for_terms) as spy:
        agrees_with_clarabel(problem, False, polish=False, eps=1e-5)
    assert {np.count_nonzero(sizes) for (_, sizes), _ in spy.call_args_list} == {2}


@pytest.mark.parametrize(
    "loss, is_kept",
    [(cp.norm_inf, False), (cp.norm1, False), (cp.sum_squares, True), (cp.norm2, True)],
)
def test_a_tall_operator_is_written_out_where_most_rows_rest(loss, is_kept):
    rng, taps = np.random.default_rng(10), cp.Variable(60)
    misfit = cp.convolve(rng.standard_normal(800), taps) - rng.standard_normal(859)
    problem = cp.Problem(cp.Minimize(loss(misfit)))
    assert purecd_model.canonicalize(problem).matrix.is_in_blocks == is_kept
    agrees_with_clarabel(problem)


def test_differences_beside_long_rows_of_data_are_sampled():
    rng, x = np.random.default_rng(11), cp.Variable(2100)
    for density, in_blocks in ((0.001, True), (0.02, False)):
        data = sp.random_array((700, x.size), density=density, rng=rng)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(data @ x - 1) + cp.tv(x)))
        assert blocks.suits_blocks(purecd_model.canonicalize(problem)) == in_blocks


def overlapping():
    B, _, _, X = picture()
    return cp.Problem(cp.Minimize(cp.sum_squares(B @ X @ B.T + X - 1) + cp.norm1(X)))


def under_another_matrix():
    taps, seen, x = signal()
    return cp.Problem(
        cp.Minimize(cp.sum_squares(cp.cumsum(cp.convolve(taps, x)[:90]) - seen[:90]) + cp.norm1(x))
    )


def taps_with_an_offset():
    taps, seen, x = signal()
    return cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(taps + 1e3, x) - seen)))


def nearly_dependent_factor():
    rng, X = np.random.default_rng(3), cp.Variable((6, 6))
    B, C = rng.standard_normal((2, 15, 6))
    B[:, 0] = B[:, 1] + B[:, 2] + 1e-4 * B[:, 0]
    return cp.Problem(cp.Minimize(cp.sum_squares(B @ X @ C.T - rng.standard_normal((15, 15)))))


@pytest.mark.parametrize(
    "model", [overlapping, under_another_matrix, taps_with_an_offset, nearly_dependent_factor]
)
def test_an_operator_is_written_out_where_the_check_needs_its_entries(model):
    assert not purecd_model.canonicalize(model()).matrix.is_in_blocks
    agrees_with_clarabel(model())


def test_a_smooth_blur_that_is_held_dense_is_kept():
    B, X = np.exp(-((np.arange(100)[:, None] - np.arange(100)) ** 2) / 4), cp.Variable((100, 100))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(B @ X @ B.T - 1) + cp.norm1(X)))
    assert purecd_model.canonicalize(problem).matrix.is_in_blocks


def test_an_operator_is_proved_infeasible_or_unbounded():
    taps, _, x = signal()
    echo = cp.convolve(np.abs(taps), x)
    infeasible = cp.Problem(cp.Minimize(cp.sum_squares(x)), [echo[30:-30] <= -1, x >= 0])
    unbounded = cp.Problem(cp.Minimize(cp.sum(x)), [echo <= 1])
    for problem, status in ((infeasible, "infeasible"), (unbounded, "unbounded")):
        assert purecd_model.canonicalize(problem).matrix.is_in_blocks
        problem.solve(solver="PURECD", polish=False, max_epochs=2000)
        assert problem.status == status


def test_a_bad_tap_is_named():
    taps, seen, x = signal()
    taps[-1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        cp.Problem(cp.Minimize(cp.sum_squares(cp.convolve(taps, x) - seen))).solve(solver="PURECD")


def test_a_path_keeps_its_plan_and_repeats(never_written, monkeypatch):
    (taps, seen, x), weight = signal(), cp.Parameter(nonneg=True)
    cost = cp.sum_squares(cp.convolve(taps, x) - seen) + weight * cp.norm1(x)
    plans, plan = [], blocks.BlockPlan.of
    monkeypatch.setattr(blocks.BlockPlan, "of", lambda *given: plans.append(1) or plan(*given))
    paths = []
    for problem in (cp.Problem(cp.Minimize(cost)), cp.Problem(cp.Minimize(cost))):
        x.value = None
        for weight.value in (0.1, 0.05, 0.02):
            problem.solve(solver="PURECD", polish=False)
        paths.append(x.value)
    assert len(plans) == 2 and np.array_equal(*paths)
    assert problem.value == pytest.approx(spikes().solve(solver="CLARABEL"), rel=1e-6)
    assert pickle.loads(pickle.dumps(problem)).value == problem.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("epochs", [1, 7, 50])
def test_the_limit_on_epochs_holds(epochs):
    problem = deblur()
    problem.solve(solver="PURECD", polish=False, max_epochs=epochs)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", epochs)


def test_steps_that_are_too_long_are_shortened(monkeypatch):
    monkeypatch.setattr(blocks, "LANCZOS_MARGIN", 0.3)
    agrees_with_clarabel(within_a_band(), polish=False, max_epochs=5000)


def test_a_picture_with_holes_is_filled_in_few_epochs():
    rng, X = np.random.default_rng(4), cp.Variable((36, 36))
    noisy = np.kron(rng.random((3, 3)), np.ones((12, 12))) + 0.02 * rng.standard_normal(X.shape)
    fit = cp.sum_squares(cp.multiply(rng.random(X.shape) < 0.4, X - noisy))
    problem = cp.Problem(cp.Minimize(fit + 0.05 * cp.tv(X)))
    assert blocks.suits_blocks(purecd_model.canonicalize(problem))
    agrees_with_clarabel(problem, polish=False, max_epochs=2500)


def test_a_large_semidefinite_cone_is_accelerated():
    noise, X = np.random.default_rng(5).standard_normal((30, 30)), cp.Variable((30, 30), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - noise - noise.T)), [cp.diag(X) == 1])
    assert blocks.suits_blocks(purecd_model.canonicalize(problem))
    agrees_with_clarabel(problem, polish=False, eps=1e-7, max_epochs=150)


def fixed_point(G, size, steps):
    z, anderson, residuals = np.full(size, 5.0), Anderson(size), []
    anderson.restart(np.ones(size))
    for _ in range(steps):
        anderson.advance(z, G(z))
        residuals.append(anderson.residual)
    return z, residuals


def test_anderson_solves_a_slow_linear_map_in_few_steps():
    rates = np.repeat([0.999, 0.9, -0.5], 2)
    z, _ = fixed_point(lambda z: rates * z + 1, 6, 25)
    assert z == pytest.approx(1 / (1 - rates), rel=1e-6)


def test_anderson_keeps_no_point_whose_residual_has_grown():
    z, residuals = fixed_point(lambda z: z - np.arctan(z), 1, 30)  # secant steps alone diverge
    assert z == pytest.approx(0, abs=1e-9) and (np.diff(residuals) <= 0).all()


def clouds(sources=12, sinks=15):
    rng = np.random.default_rng(6)
    cost = ((rng.random((sources, 1, 2)) - rng.random((sinks, 2)) - 0.5) ** 2).sum(axis=-1)
    a, b = rng.dirichlet(np.full(sources, 5)), rng.dirichlet(np.full(sinks, 5))
    return cost, a, b, cp.Variable(cost.shape, nonneg=True)


MARGINALS = {
    "sums": lambda P, a, b: (0, [cp.sum(P, axis=1) == a, b == cp.sum(P, axis=0)]),
    "ones": lambda P, a, b: (0, [P @ np.ones(len(b)) == a, P.T @ np.ones(len(a)) == b]),
    "loops": lambda P, a, b: (
        0,
        [cp.sum(P[i]) == a[i] for i in range(len(a))] + [2 * cp.sum(P, axis=0) == 2 * b],
    ),
    "ranges": lambda P, a, b: (0, [cp.sum(P, axis=1) <= 1.5 * a, cp.sum(P, axis=0) >= b]),
    "partial": lambda P, a, b: (
        0,
        [cp.sum(P, axis=1) <= a, cp.sum(P, axis=0) <= b, cp.sum(P) == 0.7],
    ),
    "empty": lambda P, a, b: (
        0,
        [cp.sum(P, axis=1) == np.r_[0, a[0] + a[1], a[2:]], cp.sum(P, axis=0) == b],
    ),
    "soft": lambda P, a, b: (cp.sum(cp.kl_div(cp.sum(P, axis=1), 2 * a)), [cp.sum(P, axis=0) == b]),
}


@pytest.mark.parametrize("heat", [0.1, 0.003])
@pytest.mark.parametrize("name", MARGINALS)
def test_entropies_under_marginals_take_exact_steps(name, heat, monkeypatch):
    monkeypatch.setattr("purecd_model.engine.purecd.method.Round", None)
    cost, a, b, P = clouds()
    penalty, limits = MARGINALS[name](P, a, b)
    objective = cp.sum(cp.multiply(cost, P)) - heat * cp.sum(cp.entr(P)) + penalty
    agrees_with_clarabel(
        cp.Problem(cp.Minimize(objective), limits), False, polish=False, max_epochs=600
    )


def test_marginals_that_cannot_be_met_are_proved_so(monkeypatch):
    cost, a, b, P = clouds()
    starts, start = [], EntropyMethod.start
    monkeypatch.setattr(EntropyMethod, "start", lambda *given: starts.append(1) or start(*given))
    objective = cp.sum(cp.multiply(cost, P)) + 0.1 * cp.sum(cp.kl_div(P, np.outer(a, b)))
    problem = cp.Problem(
        cp.Minimize(objective), [cp.sum(P, axis=1) == a, cp.sum(P, axis=0) == 2 * b]
    )
    problem.solve(solver="PURECD", polish=False, max_epochs=5000)
    assert problem.status == "infeasible" and starts


def test_a_transport_is_sifted_in_few_rounds_without_its_matrix(monkeypatch):
    cost, a, b, P = clouds(170, 180)
    written, explicit = [], OperatorMap.explicit
    monkeypatch.setattr(
        OperatorMap, "explicit", lambda A: written.append(A.shape[1]) or explicit(A)
    )
    limits = [cp.sum(P, axis=1) == a, cp.sum(P, axis=0) == b]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, P))), limits)
    ours = problem.solve(solver="PURECD", polish=False)
    assert problem.status == "optimal" and 0 < len(written) <= 4 and max(written) < P.size / 3
    assert ours == pytest.approx(problem.solve(solver="HIGHS"), rel=1e-5)


@pytest.mark.parametrize("empty_sources", [0, 40])
def test_forbidden_routes_and_empty_sources_do_not_mislead_the_first_set(empty_sources):
    cost, a, b, P = clouds(170, 180)
    cost[np.random.default_rng(12).random(cost.shape) < 0.5] = 1e9
    a[:empty_sources] = 0
    limits = [cp.sum(P, axis=1) == a / a.sum(), cp.sum(P, axis=0) == b]
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(cost, P))), limits)
    ours = problem.solve(solver="PURECD", polish=False, max_epochs=400)
    assert problem.status == "optimal"
    assert ours == pytest.approx(problem.solve(solver="HIGHS"), rel=1e-5)
