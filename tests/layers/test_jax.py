"""The JAX layer."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import layer_models as models

jax = models.library("jax")
check_grads = models.library("jax.test_util").check_grads
ours = models.library("purecd_model.jax")
jnp = jax.numpy


@pytest.fixture
def doubles():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def clipping():
    """x = max(target, floor), which must not pass 10."""
    x, target, floor = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= floor, cp.sum(x) <= 20])
    layer = ours.CvxpyLayer(problem, parameters=[target, floor], variables=[x])
    return lambda target, floor: layer(target, floor)[0]


@pytest.mark.parametrize("model", models.REQUIRED)
def test_check_grads(model, doubles):
    case = model(np.random.default_rng(0))
    check_grads(ours.CvxpyLayer(*case.arguments), tuple(case.values.values()), 1, modes=["rev"])


def of_squares(function):
    return jax.grad(lambda *arguments: (function(*arguments) ** 2).sum(), argnums=(0, 1))


@pytest.mark.parametrize(
    ("transform", "shapes"),
    [
        (lambda f: f, [(2,), ()]),
        (lambda f: jax.jit(f), [(3, 2), ()]),
        (lambda f: jax.jit(of_squares(f)), [(3, 2), ()]),
        (lambda f: of_squares(f), [(1, 2), (1,)]),
        (lambda f: of_squares(jax.vmap(f, (0, None))), [(3, 2), ()]),
        (lambda f: jax.vmap(of_squares(f), (None, 0)), [(3, 2), (4,)]),
        (lambda f: jax.vmap(of_squares(f), (0, None)), [(4, 3, 2), ()]),
        (lambda f: jax.jit(jax.vmap(jax.vmap(f, (0, None)), (None, 0))), [(3, 2), (4,)]),
        (lambda f: jax.jacrev(f, (0, 1)), [(3, 2), ()]),
        (lambda f: of_squares(lambda t, b: f(f(t, b) - 1, b / 2)), [(3, 2), ()]),
    ],
)
def test_transforms_agree_with_the_closed_form(transform, shapes):
    rng = np.random.default_rng(0)
    arguments = [jnp.asarray(rng.normal(size=shape)) for shape in shapes]
    found = transform(clipping())(*arguments)
    truth = transform(lambda target, floor: jnp.maximum(target, floor[..., None]))(*arguments)
    for own, true in zip(jax.tree.leaves(found), jax.tree.leaves(truth), strict=True):
        assert own.dtype == jnp.float32 and own.shape == true.shape
        assert_allclose(own, true, atol=1e-5)


def test_more_calls_than_are_remembered_are_solved_again():
    layer, floors = clipping(), jnp.linspace(-1, 1, ours.REMEMBERED_CALLS + 4)

    def loss(target):
        return jax.lax.scan(lambda _, b: (0, layer(target, b).sum()), 0, floors)[1].sum()

    target = jnp.array([0.01, 0.5])
    assert_allclose(jax.grad(loss)(target), (target[:, None] > floors).sum(axis=1), atol=1e-5)


def test_an_infeasible_member_is_named():
    layer, target, floors = clipping(), jnp.zeros(2), jnp.array([0.0, 11.0])
    with pytest.raises(ours.LayerError, match="Member 1 of the batch is infeasible"):
        layer(target, floors)
    with pytest.raises(Exception, match="Member 1 of the batch is infeasible"):
        jax.jit(jax.vmap(layer, (None, 0)))(target, floors).block_until_ready()
