"""`decompose` against the whole model, as Clarabel solves it."""

import warnings
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import part_models as models
from part_models import PARTS, whole
from purecd_atoms import linear
from purecd_model import decompose
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Check, Point
from purecd_model.parts.bundle import Bundle
from purecd_model.parts.common import Common
from purecd_model.parts.master import solve_master
from purecd_model.parts.messages import Answer, Cut
from purecd_model.parts.metric import Metric

BUILDS = {
    "stock": models.stock,
    "must_serve": models.must_serve,
    "squares": partial(models.fit, cp.square),
    "deviations": partial(models.fit, cp.abs),
    "huber": partial(models.fit, cp.huber),
    "wide": models.wide,
    "matrix": models.matrix,
    "semidefinite": models.semidefinite,
    "curved": models.curved,
    "utility": models.utility,
    "hidden_equality": models.hidden_equality,
    "own_cone": models.own_cone,
    "medians": models.medians,
}


def truth(build):
    problem, shared = whole(build)
    problem.solve(solver="CLARABEL")
    assert problem.status == "optimal"
    return problem, shared, -1 if isinstance(problem.objective, cp.Maximize) else 1


@pytest.mark.parametrize("name", BUILDS)
def test_the_value_is_the_optimum_and_no_bound_on_the_way_passes_it(name):
    problem, shared, sign = truth(BUILDS[name])
    result = decompose(BUILDS[name], PARTS)
    assert result.status == "optimal" and result.report.rounds <= 100
    assert result.value == pytest.approx(problem.value, rel=1.1e-5)
    assert result.bound == pytest.approx(result.value, rel=1e-5)
    for check in result.report.history:
        assert sign * (check.dual_objective - problem.value) <= 1e-7 * abs(problem.value)

    assert result.shared.shape == shared.shape
    near = cp.abs(shared - result.shared) <= 1e-8 * (1e-3 + np.abs(result.shared))
    held = cp.Problem(problem.objective, [*problem.constraints, near])
    with warnings.catch_warnings(action="ignore"):  # so thin a set is hard for Clarabel
        assert held.solve(solver="CLARABEL") == pytest.approx(result.value, rel=1e-5)


@pytest.mark.parametrize("name", ["stock", "must_serve", "matrix"])
def test_the_bound_is_true_when_parts_are_solved_inexactly(name):
    problem, _, sign = truth(BUILDS[name])
    result = decompose(BUILDS[name], PARTS, eps=1e-2, polish=False)
    assert result.status == "optimal" and result.value == pytest.approx(problem.value, rel=1e-2)
    assert sign * (result.bound - problem.value) <= 1e-7 * abs(problem.value)


def test_a_smaller_eps_gives_more_digits():
    X = [np.random.default_rng(part).normal(size=(20, 3)) for part in PARTS]

    def build(rows):
        w = cp.Variable(2)
        return cp.Problem(cp.Minimize(cp.sum_squares(rows[:, :2] @ w - rows[:, 2]))), w

    w, (optimum,), *_ = np.linalg.lstsq(np.vstack(X)[:, :2], np.vstack(X)[:, 2])
    result = decompose(build, X, eps=1e-9)
    assert result.value == pytest.approx(optimum, rel=1e-9)
    np.testing.assert_allclose(result.shared, w, atol=1e-4)


def test_an_optimum_of_zero_is_reached():
    def build(part):
        w, X = cp.Variable(3), np.random.default_rng(part).normal(size=(9, 3))
        return cp.Problem(cp.Minimize(cp.norm1(X @ (w - [1, 2, 3])))), w

    np.testing.assert_allclose(decompose(build, PARTS).shared, [1, 2, 3], atol=1e-6)


def test_a_small_optimum_has_its_own_digits_however_large_the_first_value():
    def build(part, w=None):
        w, X = models.given_or_new(w, 2), np.random.default_rng(part).normal(size=(20, 3))
        return cp.Problem(cp.Minimize(cp.norm1(X[:, :2] @ (w - 1e4) - 1e-4 * X[:, 2]))), w

    optimum = whole(build)[0].solve(solver="HIGHS")
    assert decompose(build, PARTS).value == pytest.approx(optimum, rel=2e-5)


def random_program(seed, part, x=None):
    """An LP in raw units whose recourse is not complete. It may have no optimum."""
    common, rng = np.random.default_rng(seed), np.random.default_rng([seed, part])
    x, z = models.given_or_new(x, 3, nonneg=seed % 2 == 0), cp.Variable(3, nonneg=True)
    u, inside = cp.multiply(10.0 ** common.integers(-3, 4, 3), x), common.uniform(0, 100, 3)
    T, W = np.round(rng.normal(size=(2, 3, 3)) * (rng.random((2, 3, 3)) < 0.7), 1)
    limits = T @ inside + (W.sum(axis=1) + 1 if seed % 3 else rng.normal(-9, 3, 3))
    cost = rng.normal(size=3) @ u + rng.uniform(0, 2, 3) @ z
    return cp.Problem(cp.Minimize(cost), [T @ u + W @ z <= limits]), x


def test_random_programs_end_as_highs_says():
    seen = set()
    for seed in range(15):
        build = partial(random_program, seed)
        problem, result = whole(build, range(3))[0], decompose(build, range(3))
        problem.solve(solver="HIGHS", presolve="off")
        assert result.status == problem.status
        assert result.value == pytest.approx(problem.value, rel=2e-5)
        seen.add(result.status)
    assert seen == {"optimal", "infeasible", "unbounded"}


def limited(kind):
    """Each kind of part reaches x through a variable of its own, so only cuts tell of it."""
    x, z = cp.Variable(2), cp.Variable(2)
    cost, rules = {
        "free": (0, []),
        "low": (0, [z >= x, z <= 1]),
        "high": (0, [z <= x, cp.sum(z) >= 3]),
        "bounded": (0, [x <= 1]),
        "crossed": (0, [x >= 2]),
        "absurd": (0, [z >= x, cp.sum(z) <= -1, z >= 0]),
        "falling": (-z[0], [z[0] >= x[0]]),
        "gains": (-2 * cp.sum(z), [z <= x]),
        "pays": (cp.sum(z), [z >= x, z >= 0]),
        "pays late": (3 * cp.sum(z), [z >= x - 1e6, z >= 0]),
        "narrow": (cp.square(x[0] - 2 * x[1] + z[0]) + cp.square(z[0]), []),
    }[kind]
    return cp.Problem(cp.Minimize(cost), rules), x


@pytest.mark.parametrize(
    ("kinds", "status", "culprits"),
    [
        (["free", "low", "pays", "high"], "infeasible", ["low", "high"]),
        (["bounded", "free", "crossed"], "infeasible", ["bounded", "crossed"]),
        (["high", "pays", "bounded"], "infeasible", ["high", "bounded"]),
        (["free", "absurd", "high"], "infeasible", ["absurd"]),
        (["falling", "low", "high"], "infeasible", ["low", "high"]),
        (["high", "falling"], "unbounded", ["falling"]),
        (["pays", "gains", "high"], "unbounded", ["gains"]),
        (["narrow", "gains"], "unbounded", ["gains"]),
    ],
)
def test_a_whole_with_no_optimum_names_its_parts(kinds, status, culprits):
    result = decompose(limited, kinds)
    assert result.status == status and result.shared is None
    assert result.value == (np.inf if status == "infeasible" else -np.inf)
    assert [kinds[k] for k in result.report.culprits] == culprits
    assert [kind for kind in kinds if repr(kind) in result.report.reason] == culprits


def test_the_direction_is_one_along_which_the_objective_falls():
    np.testing.assert_allclose(decompose(limited, ["narrow", "gains"]).report.direction, [1, 0.5])


@pytest.mark.parametrize(("other", "optimum"), [("low", -4), ("pays late", -4e6)])
def test_a_part_that_is_unbounded_alone_is_held_by_another(other, optimum):
    result = decompose(limited, ["gains", other])
    assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=1e-5)


def test_a_model_that_improves_along_a_curve_is_never_called_optimal():
    def build(part):
        x, z = cp.Variable(2, nonneg=True), cp.Variable()
        return cp.Problem(cp.Maximize(cp.log(z)), [z <= x[0] + part * x[1]]), x

    with pytest.warns(UserWarning, match="may be unbounded"):
        result = decompose(build, [0, 1], on_limit="return")
    assert result.bound == np.inf and result.report.limit == "stall"


def test_cuts_that_fall_ever_so_slowly_give_no_bound():
    common = Common(sp.csr_array((0, 1)), linear(1, 0.0), linear(0), np.zeros(0))
    bundle = Bundle.empty(1).with_answers([Answer(cut=Cut(np.array([-4e-19]), -41.0))])
    master = solve_master(common, bundle, np.array([2e18]), None, Task())
    claim = replace(master.solution, status="optimal", point=Point(np.zeros(2), np.ones(1)))
    claim = replace(claim, check=Check(1, 0.0, -41.8, -41.8, 0.0, 0.0, 0.0))
    assert master._replace(solution=claim).bound(Metric([np.ones(1)])) == -np.inf


def test_an_infeasible_maximum_is_minus_infinity():
    def build(part):
        x = cp.Variable()
        return cp.Problem(cp.Maximize(x), [x == part]), x

    result = decompose(build, [0, 1])
    assert (result.status, result.value) == ("infeasible", -np.inf)
