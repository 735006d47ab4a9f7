"""The option `integers`, against the same models written with continuous variables."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import purecd_model


def plants(need=12):
    on, made = cp.Variable(2, boolean=True, name="on"), cp.Variable(2, nonneg=True, name="made")
    demand = (cp.sum(made) >= need).set_label("demand")
    cost = 5 * cp.sum(on) + np.array([1, 2]) @ made
    return cp.Problem(cp.Minimize(cost), [made <= 10 * on, demand]), on, demand


def solve(problem, integers, **options):
    return problem.solve(solver="PURECD", integers=integers, **options)


def test_the_refusal_gives_both_ways_on():
    with pytest.raises(cp.SolverError, match=r'(?s)on is boolean.*"relax".*"HIGHS".*"fix"'):
        plants()[0].solve(solver="PURECD")
    with pytest.raises(ValueError, match='"refuse", "relax" or "fix"'):
        solve(plants()[0], "round")


@pytest.mark.parametrize("seed", range(6))
def test_a_facility_model_matches_its_continuous_twin(seed):
    rng = np.random.default_rng(seed)
    freight, rent, need = rng.uniform(1, 9, (3, 5)), rng.uniform(20, 60, 3), rng.uniform(5, 15, 5)

    def model(on, trucks, *rules):
        ship = cp.Variable((3, 5), nonneg=True)
        sent, served = cp.sum(ship, axis=1), cp.sum(ship, axis=0) >= need
        cost = cp.vdot(freight, ship) + rent @ on + 3 * cp.sum(trucks) + cp.norm1(sent - 20) / 7
        return cp.Problem(cp.Minimize(cost), [served, sent <= 40 * on, sent <= 7 * trucks, *rules])

    on, trucks = cp.Variable(3, boolean=True), cp.Variable(3, integer=True, bounds=[0, 6])
    problem = model(on, trucks)
    best = problem.solve(solver="HIGHS", mip_rel_gap=0)
    plan = on.value.round(), trucks.value.round()
    assert solve(problem, "fix") == pytest.approx(best, rel=1e-6)
    assert np.array_equal(on.value, plan[0]) and np.array_equal(trucks.value, plan[1])
    assert np.abs(purecd_model.kkt(problem)[on].stationarity).max() < 1e-6
    assert purecd_model.dual(problem).solve(solver="HIGHS") == pytest.approx(best, rel=1e-6)
    twin = model(*plan)
    twin.solve(solver="HIGHS")
    row = purecd_model.sensitivity(problem)[problem.constraints[0]]
    assert (row.price_down - 1e-6 <= twin.constraints[0].dual_value).all()
    assert (twin.constraints[0].dual_value <= row.price_up + 1e-6).all()

    twin = model(cp.Variable(3, bounds=[0, 1]), cp.Variable(3, bounds=[0, 6]))
    assert solve(problem, "relax") == pytest.approx(twin.solve(solver="HIGHS"), rel=1e-6)
    assert problem.solve(solver="HIGHS", mip_rel_gap=0) == pytest.approx(best)


def test_only_the_integer_entries_are_held():
    x = cp.Variable((2, 3), integer=([0], [2]), boolean=([1], [0]))
    target = np.array([[0.3, 0.4, 2.6], [1.7, 0.5, 0.6]])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)))
    x.value = np.full((2, 3), 0.0)
    solve(problem, "fix")
    assert x.value == pytest.approx(np.array([[0.3, 0.4, 0], [0, 0.5, 0.6]]), abs=1e-7)
    solve(problem, "relax")
    assert x.value == pytest.approx(np.array([[0.3, 0.4, 2.6], [1, 0.5, 0.6]]), abs=1e-7)


def test_values_that_cannot_be_held_are_named_and_left_alone():
    problem, on, _ = plants()
    with pytest.raises(cp.SolverError, match=r"holds on at its value, but it has none.*HIGHS"):
        solve(problem, "fix")
    solve(problem, "relax")
    assert "for the relaxation" in problem.solver_stats.extra_stats.reason
    with pytest.raises(cp.SolverError, match=r"on\[1\] is 0.2"):
        solve(problem, "fix")
    assert on.value == pytest.approx([1, 0.2])


def test_each_solve_follows_new_values_and_parameters():
    need = cp.Parameter(value=8.0)
    problem, on, demand = plants(need)
    for plan, amount, cost in [([1, 0], 8, 13), ([1, 0], 9, 14), ([1, 0], 7, 12), ([0, 1], 7, 19)]:
        on.value, need.value = np.array(plan), amount
        assert solve(problem, "fix") == pytest.approx(cost)
        assert purecd_model.sensitivity(problem)[demand].price == pytest.approx(1 + plan[1])
    for need.value in (12, 13, 14):
        assert solve(problem, "relax") == pytest.approx(15 + 2.5 * (need.value - 10))
    with pytest.raises(cp.SolverError, match="does not branch"):
        pickle.loads(pickle.dumps(problem)).solve(solver="PURECD")


def test_an_infeasible_plan_is_explained_and_kept():
    need = cp.Parameter(value=12.0)
    problem, on, demand = plants(need)
    on.value = np.array([1, 0])
    assert solve(problem, "fix") == np.inf and list(on.value) == [1, 0]
    report = problem.solver_stats.extra_stats
    assert any(each is demand for each in report.conflict)
    assert sum(abs(amount) for _, amount in report.repair) == pytest.approx(2, abs=1e-4)
    points = purecd_model.sweep(problem, {need: [8, 12, 9]}, integers="fix")
    assert [point.value for point in points] == pytest.approx([13, np.inf, 14])


def test_a_value_outside_its_bounds_is_infeasible():
    most = cp.Parameter(value=5.0)
    n = cp.Variable(integer=True, bounds=[0, most], name="trucks")
    problem = cp.Problem(cp.Minimize(n))
    n.value, most.value = 4, 3.0
    assert solve(problem, "fix") == np.inf
    assert "trucks" in problem.solver_stats.extra_stats.reason


def test_derivatives_hold_the_integers():
    n, x, target = cp.Variable(integer=True), cp.Variable(), cp.Parameter(value=5.0)
    problem = cp.Problem(cp.Minimize(cp.square(x + n - target) + cp.square(x)))
    n.value = np.array(2)
    solve(problem, "fix", requires_grad=True)
    problem.backward()
    assert (x.value, target.gradient) == pytest.approx((1.5, 0.5))


def test_a_quasiconvex_model_and_an_instance_take_the_option():
    n, x = cp.Variable(integer=True, nonneg=True), cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize((n + 1) / x), [x <= 2, n >= 0.5])
    n.value = 3
    assert solve(problem, "fix", qcp=True) == pytest.approx(2, abs=1e-4)
    relaxing = purecd_model.PURECD(integers="relax")
    assert problem.solve(solver=relaxing, qcp=True) == pytest.approx(0.75, abs=1e-4)


def test_a_geometric_program_is_refused():
    n = cp.Variable(pos=True, integer=True, name="trucks")
    with pytest.raises(cp.SolverError, match=r"gp=True\. Make trucks"):
        solve(cp.Problem(cp.Minimize(n), [n >= 1.5]), "relax", gp=True)
