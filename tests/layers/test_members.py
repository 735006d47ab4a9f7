"""What both layers do, on NumPy arrays: against Clarabel, differences and closed forms."""

import copy
import gc
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import layer_models as models
from layer_models import call
from purecd_model.frontend.parametric import batch
from purecd_model.layers import Layer, LayerError, one_by_one

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


@pytest.mark.filterwarnings("ignore:.*not DPP", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize("model", models.ALL)
def test_outputs_are_clarabels(model):
    case = model(np.random.default_rng(0))
    outputs, _ = call(Layer(*case.arguments, gp=case.gp), *case.values.values())
    assert all(leaf.value is None for leaf in (*case.values, *case.outputs))
    for k in range(len(outputs[0])):
        for parameter, value in zip(case.values, case.member(case.values.values(), k), strict=True):
            parameter.value = value
        case.problem.solve(gp=case.gp, **TIGHT)
        for output, variable in zip(outputs, case.outputs, strict=True):
            assert_allclose(output[k], np.reshape(variable.value, output[k].shape), atol=2e-5)


@pytest.mark.filterwarnings("ignore:.*only just active")  # as the flow's prices may seem
@pytest.mark.parametrize("options", [{}, {"callback": lambda report: None}], ids=["batch", "alone"])
@pytest.mark.parametrize("model", models.ALL)
def test_gradients_agree_with_differences(model, options):
    rng = np.random.default_rng(1)
    case = model(rng)
    layer, values = Layer(*case.arguments, gp=case.gp), list(case.values.values())
    outputs, backward = call(layer, *values, **options)
    weights = [rng.normal(size=output.shape) for output in outputs]
    for number, gradient in enumerate(backward(*weights)):
        change, losses = 1e-4 * rng.normal(size=gradient.shape), []
        for sign in (1, -1):
            moved = [v + sign * change if k == number else v for k, v in enumerate(values)]
            losses.append(sum(map(np.vdot, weights, call(layer, *moved)[0])))
        slope = (losses[0] - losses[1]) / 2
        assert np.vdot(gradient, change) == pytest.approx(slope, rel=2e-3, abs=2e-8)


@pytest.mark.parametrize("model", [*models.BATCHED, models.geometric])
def test_the_batch_serves_every_member_and_threads_change_no_bit(model, monkeypatch):
    monkeypatch.setattr(batch, "LEAST_RUN_WORK", 0)
    rng = np.random.default_rng(2)
    case = model(rng, 33)
    layer, values = Layer(*case.arguments, gp=case.gp), list(case.values.values())
    outputs, backward = call(layer, *values, threads=1)
    monkeypatch.delattr(one_by_one, "solve")
    monkeypatch.delattr(one_by_one, "backward")
    weights = [rng.normal(size=output.shape) for output in outputs]
    first = *outputs, *backward(*weights)
    call(layer, *model(rng, 20).values.values())
    for threads in (3, 2):
        outputs, backward = call(layer, *values, threads=threads)
        for again, before in zip((*outputs, *backward(*weights)), first, strict=True):
            assert_array_equal(again, before)


def test_arcs_without_flow_are_held_whatever_their_prices():
    """Between two nodes that no flow meets, the prices may leave a cycle of arcs with no force."""
    rng, side = np.random.default_rng(0), 6
    nodes = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(nodes[:-1], nodes[:, :-1]), np.append(nodes[1:], nodes[:, 1:])
    incidence = np.eye(side * side)[:, tails] - np.eye(side * side)[:, heads]
    x, lengths = cp.Variable(len(tails), nonneg=True), cp.Parameter(len(tails))
    supply = np.eye(side * side)[0] - np.eye(side * side)[-1]
    cost = cp.Minimize(lengths @ x + 0.3 * cp.sum_squares(x))
    layer = Layer(cp.Problem(cost, [incidence @ x == supply]), [lengths], [x])
    values, change, weights = rng.uniform(1, 2, (3, 200, len(tails)))
    slopes = (call(layer, values)[1](weights)[0] * change).sum(axis=1)
    high, low = (call(layer, values + step * change)[0][0] for step in (1e-7, -1e-7))
    assert_allclose(slopes, ((high - low) * weights).sum(axis=1) / 2e-7, atol=1e-4)


@pytest.mark.parametrize("nonneg", [False, True])
def test_a_loss_may_rest_on_a_tiny_probability(nonneg):
    x, scores = cp.Variable(4, nonneg=nonneg), cp.Parameter(4)
    problem = cp.Problem(cp.Maximize(scores @ x + cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    values = np.array([[0, 1, 2, -gap] for gap in (1, 8, 15, 25, 35, 45)], float)
    (found,), backward = call(Layer(problem, [scores], [x]), values)
    truth, last = softmax(values, axis=1), np.eye(4)[3]
    assert_allclose(found, truth, rtol=1e-4)
    assert_allclose(backward(-last / found)[0], truth - last, atol=1e-4)  # of the cross-entropy


def budget():
    x, need, cap = cp.Variable(2, name="x"), cp.Parameter(name="need"), cp.Parameter(nonneg=True)
    limits = [(cp.sum(x) >= need).set_label("demand"), x >= -5, (x <= cap).set_label("capacity")]
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), limits), [need, cap], x


@pytest.mark.parametrize("with_dual", [False, True])
@pytest.mark.parametrize("index", [0, 2])
def test_an_infeasible_member_is_named_with_its_conflict(index, with_dual):
    problem, parameters, x = budget()
    demand, _, capacity = problem.constraints
    layer, needs = Layer(problem, parameters, [x, *demand.dual_variables[:with_dual]]), np.ones(4)
    with pytest.raises(LayerError, match=f"Member {index} .* infeasible.*demand") as caught:
        call(layer, needs + 4 * np.eye(4)[index], 2)
    assert caught.value.index == index and "capacity" in str(caught.value)
    assert {id(c) for c in caught.value.report.conflict} == {id(demand), id(capacity)}
    assert_allclose(call(layer, needs, 2)[0][0], 0.5)


def test_an_unbounded_member_is_named():
    x, price = cp.Variable(2, nonneg=True), cp.Parameter(2)
    layer = Layer(cp.Problem(cp.Minimize(price @ x), [cp.sum(x) >= 1]), [price], [x])
    with pytest.raises(LayerError, match="Member 1 of the batch is unbounded") as caught:
        call(layer, [[1, 2], [-1, 2]])
    assert caught.value.report.ray[x] @ [-1, 2] < 0


def test_a_member_that_the_map_cannot_take_is_solved_alone():
    problem, parameters, x = budget()
    (found,), backward = call(Layer(problem, parameters, [x]), [1, 3, 2], [4, np.inf, 1e25])
    assert_allclose(found, [[0.5, 0.5], [1.5, 1.5], [1, 1]], atol=1e-7)
    assert_allclose(backward(np.ones((3, 2))), [[1, 1, 1], [0, 0, 0]], atol=1e-7)


def test_a_tie_gets_a_warning_and_a_finite_gradient():
    x, price = cp.Variable(2, nonneg=True), cp.Parameter(2)
    layer = Layer(cp.Problem(cp.Minimize(price @ x), [cp.sum(x) == 1]), [price], [x])
    (found,), backward = call(layer, [[1, 1], [1, 2]])
    assert_allclose(found.sum(axis=1), 1)
    with pytest.warns(UserWarning, match="may not be differentiable"):
        assert np.isfinite(backward([[1, 0], [1, 0]])[0]).all()


def test_nan_and_wrong_signs_are_refused():
    problem, parameters, x = budget()
    layer = Layer(problem, parameters, [x])
    with pytest.raises(ValueError, match="need for member 1 of the batch holds NaN"):
        call(layer, [1, np.nan], 2)
    with pytest.raises(ValueError, match=r"for member 0 .* the sign"):
        call(layer, 1, [-1, 2])
    with pytest.raises(FloatingPointError, match="output 0 for member 1"):
        call(layer, [1, 2], 2)[1]([[1, 1], [np.nan, 1]])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([1], "each of its 2 Parameters"),
        ([np.ones((2, 2)), 1], r"need, must have the shape \(\) or \(batch\)"),
        ([np.ones(2), np.ones(3)], "need has 2, .* has 3"),
    ],
)
def test_wrong_arguments_are_named(values, words):
    problem, parameters, x = budget()
    with pytest.raises(ValueError, match=words):
        call(Layer(problem, parameters, [x]), *values)


def test_wrong_models_are_refused_when_the_layer_is_built():
    problem, (need, cap), x = budget()
    for parameters, variables, words in (
        ([cap], [x], "need is missing"),
        ([need, cap, need], [x], "listed twice"),
        ([need, cap], [cp.Variable(name="other")], "other is neither"),
        ([need, cap], x, "must be a list"),
    ):
        with pytest.raises(ValueError, match=words):
            Layer(problem, parameters, variables)
    with pytest.raises(cp.DCPError):
        Layer(cp.Problem(cp.Maximize(cp.sum_squares(x - need))), [need], [x])


def test_another_solvers_options_get_a_warning():
    problem, parameters, x = budget()
    with pytest.warns(UserWarning, match="ignores solver='DIFFCP', 'max_iters'"):
        layer = Layer(problem, parameters, [x], "DIFFCP", solver_args={"max_iters": 1, "eps": 1e-9})
    assert_allclose(call(layer, 1, 2)[0][0], 0.5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_limit_raises_unless_its_point_is_asked_for():
    case = models.cone(np.random.default_rng(0))
    layer, values = Layer(*case.arguments), case.values.values()
    with pytest.raises(LayerError, match=r"was not solved\. The max_epochs"):
        call(layer, *values, max_epochs=1)
    outputs, backward = call(layer, *values, max_epochs=1, on_limit="return")
    with pytest.raises(LayerError, match="no derivative"):
        backward(*map(np.ones_like, outputs))


@pytest.mark.parametrize("options", [{}, {"polish": False}])
def test_integer_variables_may_be_relaxed(options):
    x, target = cp.Variable(2, boolean=True), cp.Parameter(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)))
    layer = Layer(problem, [target], [x], solver_args={"integers": "relax"})
    (found,), backward = call(layer, [[0.5, 2], [-1, 0.2]], **options)
    assert_allclose(found, [[0.5, 1], [0, 0.2]], atol=1e-6)
    assert_allclose(backward(np.ones((2, 2)))[0], np.eye(2), atol=1e-6)


def test_a_warm_start_takes_fewer_steps_to_the_same_answers():
    case = models.ridge_lp(np.random.default_rng(0), 20)
    layer, given = Layer(*case.arguments), {}
    values = [v.reshape(-1, *p.shape) for p, v in case.values.items()]
    cold, warm = (layer.solve(values, (20,), given, flag) for flag in (False, True))
    assert_allclose(warm.outputs, cold.outputs, atol=1e-9)
    assert warm.together.steps.sum() < cold.together.steps.sum() / 3


def test_a_layer_can_be_pickled_and_copied():
    case = models.qp(np.random.default_rng(0))
    layer = Layer(*case.arguments)
    outputs = call(layer, *case.values.values())[0]
    for parameter, value in zip(case.values, case.member(case.values.values(), 0), strict=True):
        parameter.value = value
    case.problem.solve(solver="CLARABEL")  # which leaves a solver in it
    for twin in (pickle.loads(pickle.dumps(layer)), copy.deepcopy(layer)):
        for again, before in zip(call(twin, *case.values.values())[0], outputs, strict=True):
            assert_allclose(again, before, atol=1e-10)


def test_a_sum_that_was_built_in_a_loop_can_be_copied():
    x, target = cp.Variable(), cp.Parameter()
    level = x
    for _ in range(60):
        level = 0.99 * level + 0.01 * x
    layer = Layer(cp.Problem(cp.Minimize(cp.square(level - target))), [target], [x])
    assert_allclose(call(layer, [1, 2])[0][0], [1, 2])


@pytest.mark.parametrize("model", [models.ridge_lp, models.cone, models.sized_huber])
def test_nothing_of_a_step_outlives_the_next_ones(model):
    rng = np.random.default_rng(0)
    case = model(rng, 2)
    layer, counts = Layer(*case.arguments), []
    for step in range(1, 13):
        values = [value * (1 + step / 1000) for value in case.values.values()]
        outputs, backward = call(layer, *values)
        backward(*outputs)
        if step in (4, 12):
            gc.collect()
            counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 8
