"""The PyTorch layer, with its page of the manual and its example."""

import copy
import io

import cvxpy as cp
import numpy as np
import pytest

import layer_models as models

torch = models.library("torch")
CvxpyLayer = models.library("purecd_model.torch").CvxpyLayer


def tensors(case, dtype=torch.float64):
    return [torch.tensor(v, dtype=dtype, requires_grad=True) for v in case.values.values()]


def clipping():
    """x = max(target, floor)."""
    x, target, floor = cp.Variable(2), cp.Parameter(2), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x >= floor])
    return CvxpyLayer(problem, parameters=[target, floor], variables=[x])


@pytest.mark.parametrize("model", [*models.REQUIRED, models.quadratic_form])
def test_gradcheck(model):
    case = model(np.random.default_rng(0), 2)
    assert torch.autograd.gradcheck(CvxpyLayer(*case.arguments), tensors(case))


def test_a_geometric_program_passes_gradcheck():
    case = models.geometric(np.random.default_rng(0), 1)
    layer = CvxpyLayer(*case.arguments, gp=True)
    assert torch.autograd.gradcheck(layer, tensors(case))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_outputs_and_gradients_have_the_arguments_type_and_shape(dtype):
    target = torch.tensor([[1, -1], [-2, 3], [-1, -1]], dtype=dtype, requires_grad=True)
    floor = torch.zeros((), dtype=dtype, requires_grad=True)
    (x,) = clipping()(target, floor)
    x.sum().backward()
    torch.testing.assert_close(x, target.clamp(min=0))
    torch.testing.assert_close(target.grad, (target > 0).to(dtype))
    torch.testing.assert_close(floor.grad, torch.tensor(4, dtype=dtype))


@pytest.mark.parametrize("shape", [(2,), (1, 2), (0, 2)])
def test_a_batch_may_be_missing_single_or_empty(shape):
    target = torch.ones(shape, requires_grad=True)
    (x,) = clipping()(target, torch.tensor(0))
    x.sum().backward()
    torch.testing.assert_close(x, target)
    torch.testing.assert_close(target.grad, torch.ones(shape))


@pytest.mark.parametrize("model", [models.qp, models.sized_huber, models.geometric])
def test_several_calls_may_come_before_one_backward_pass(model):
    cases = [model(np.random.default_rng(seed)) for seed in range(2)]
    layer = CvxpyLayer(*cases[0].arguments, gp=cases[0].gp)

    def loss(arguments):
        return sum(output.sin().sum() for output in layer(*arguments))

    apart, together = ([tensors(case) for case in cases] for _ in range(2))
    for arguments in apart:
        loss(arguments).backward()
    sum(map(loss, together)).backward()
    torch.testing.assert_close(*([t.grad for own in ts for t in own] for ts in (apart, together)))


def test_later_edits_of_arguments_and_outputs_change_no_gradient():
    target = torch.tensor([1.0, -1.0], dtype=torch.float64, requires_grad=True)
    (x,) = clipping()(target, torch.tensor(0.0))
    target.data *= -1
    x.mul_(3).sum().backward()
    assert target.grad.tolist() == pytest.approx([3, 0])


def test_no_grad_keeps_no_graph():
    with torch.no_grad():
        (x,) = clipping()(torch.tensor([1.0, -1.0], requires_grad=True), torch.tensor(0.0))
    assert x.tolist() == [1, 0] and x.grad_fn is None


def test_nan_stops_the_backward_pass():
    target = torch.tensor([1.0, -1.0], requires_grad=True)
    (x,) = clipping()(target, torch.tensor(0.0))
    with pytest.raises(FloatingPointError, match="NaN or an infinity"):
        x.sqrt().sum().backward()
    assert target.grad is None


def test_a_second_derivative_is_refused_and_not_left_out():
    target = torch.tensor([1.0, -1.0], requires_grad=True)
    loss = clipping()(target, torch.tensor(0.0))[0].sum() + target.square().sum()
    (gradient,) = torch.autograd.grad(loss, target, create_graph=True)
    assert gradient.tolist() == [3, -2]
    with pytest.raises(RuntimeError, match="no second derivatives"):
        gradient.sum().backward()


def test_an_overflow_of_the_type_is_an_error():
    x, target = cp.Variable(), cp.Parameter()
    layer = CvxpyLayer(cp.Problem(cp.Minimize(cp.square(x - 1e3 * target))), [target], [x])
    with pytest.raises(FloatingPointError, match=r"too large for torch\.float16"):
        layer(torch.tensor(1e3, dtype=torch.float16))


def test_a_network_with_a_layer_can_be_saved_copied_and_compiled():
    layer, file = clipping(), io.BytesIO()
    arguments = torch.tensor([1.0, -1.0]), torch.tensor(0.0)
    layer(*arguments)
    torch.save(layer, file)
    loaded = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    for twin in (loaded, copy.deepcopy(layer), torch.compile(layer, backend="eager")):
        assert twin(*arguments)[0].tolist() == [1, 0]
