"""A constrained PyTorch model, never called before, under PyTorch's modes, transforms and tracers.

The network is w tanh(a x + b y + c), so the constrained model is also a field, whose values the compiled core gives.
"""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.checkpoint import CheckpointFunction, checkpoint

import tensortoc as toc
import tensortoc.torch

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:torch", "ignore::FutureWarning")

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
ROBIN = toc.ConstrainedExpression([(u.d(x) + 2 * u).at(x=1) == np.sin(y)])
CORNER = toc.ConstrainedExpression([(u.d(x) + 2 * u).at(x=1) == toc.approximate(np.cos(y)), u.d(y).at(y=0) == 0])
VALUES = toc.ConstrainedExpression([u.at(x=1) == y, u.at(y=0) == 0])
POINTS = np.random.default_rng(0).random((7, 2))


class Tanh(torch.autograd.Function):
    @staticmethod
    def forward(context, a):
        context.save_for_backward(a)
        return a.tanh()

    @staticmethod
    def backward(context, outer):
        return outer / context.saved_tensors[0].cosh() ** 2


ACTIVATIONS = {
    "plain": torch.tanh,
    "custom function": Tanh.apply,
    "checkpoint": lambda a: checkpoint(torch.tanh, a, use_reentrant=False),
    "reentrant checkpoint": lambda a: checkpoint(torch.tanh, a, use_reentrant=True),
}


class Network(torch.nn.Module):
    def __init__(self, activation):
        super().__init__()
        self.activation, self.weights = activation, torch.nn.Parameter(torch.tensor([1.5, -0.75, 0.25, 2]).double())

    def forward(self, rows):
        return self.weights[3] * self.activation(rows @ self.weights[:2] + self.weights[2])


def new_model(ce=CORNER, activation="plain"):
    return tensortoc.torch.constrain(ce, Network(ACTIVATIONS[activation]))


def field(ce=CORNER, w=2):
    return ce(w * np.tanh(1.5 * x - 0.75 * y + 0.25))


def slope_along_a(ce):
    return ce.project(2 * x / np.cosh(1.5 * x - 0.75 * y + 0.25) ** 2)(POINTS).sum()


def assert_values(model, expected):
    assert_allclose(model(torch.tensor(POINTS)).detach()[:, 0], expected(POINTS), atol=1e-13)


@pytest.fixture(autouse=True)
def new_compiler():
    """It would otherwise skip code in which an earlier test broke the graph."""
    torch.compiler.reset()


@pytest.mark.filterwarnings("ignore:None of the inputs have requires_grad")
@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_inference_then_training(activation):
    model = new_model(activation=activation)
    for mode in torch.inference_mode, torch.no_grad, torch.enable_grad:
        with mode():
            assert_values(model, field())
    model(torch.tensor(POINTS)).sum().backward()
    assert model.net.weights.grad[0].item() == pytest.approx(slope_along_a(CORNER), rel=1e-12)
    assert "apply" not in vars(CheckpointFunction)


def test_transforms_leave_nothing_behind():
    model, f = new_model(ROBIN), field(ROBIN)
    expected = np.moveaxis([[f.d(a).d(b)(POINTS) for a in (x, y)] for b in (x, y)], -1, 0)
    for dtype, tolerance in [(torch.float64, 1e-12)] * 2 + [(torch.float32, 1e-5)] * 2:
        model.to(dtype)
        hessians = torch.func.vmap(torch.func.hessian(lambda p: model(p)[0]))(torch.tensor(POINTS, dtype=dtype))
        assert_allclose(hessians.detach(), expected, atol=tolerance)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
def test_compile(mode):
    model = torch.compile(new_model(ROBIN), backend="eager", fullgraph=True)
    with mode():
        assert_values(model, field(ROBIN))


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # from the compiler, at any break in its graph
def test_a_compiled_custom_function_keeps_its_second_derivative():
    model = new_model(ROBIN, "custom function")
    compiled = torch.compile(model, backend="eager")
    compiled(torch.tensor(POINTS)).sum().backward()
    assert model.net.weights.grad[0].item() == pytest.approx(slope_along_a(ROBIN), rel=1e-12)


def test_compile_with_a_break_in_the_graph_in_inference_mode():
    model = tensortoc.torch.constrain(VALUES, Network(torch.compiler.disable(torch.tanh)))
    with torch.inference_mode():
        assert_values(torch.compile(model, backend="eager"), field(VALUES))


@pytest.mark.parametrize("ce", [VALUES, CORNER], ids=["values", "derivatives"])
def test_a_reentrant_checkpoint_around_the_whole_network_gives_every_row_its_gradient(ce):
    net = Network(torch.tanh)
    model = tensortoc.torch.constrain(ce, lambda rows: checkpoint(net, rows, use_reentrant=True))
    model(torch.tensor(POINTS, requires_grad=True)).sum().backward()
    assert net.weights.grad[0].item() == pytest.approx(slope_along_a(ce), rel=1e-12)


def test_export_for_any_number_of_points_and_other_weights():
    model, file = new_model(), io.BytesIO()
    shapes = ({0: torch.export.Dim("points")},)
    torch.export.save(torch.export.export(model, (torch.rand(5, 2).double(),), dynamic_shapes=shapes), file)
    file.seek(0)
    deployed = torch.export.load(file).module()
    with torch.inference_mode():
        assert_values(deployed, field())
    deployed.state_dict()["net.weights"][3] = -1
    assert_values(deployed, field(w=-1))
    assert_values(model, field())


def test_trace_records_values_and_refuses_derivatives():
    script = """
import pytest, torch, tensortoc as toc, tensortoc.torch
u = toc.unknown(*toc.axes(x=(0, 1)))
model = tensortoc.torch.constrain(toc.ConstrainedExpression([u.at(x=1) == 3]), torch.square)
assert torch.jit.trace(model, torch.ones(3, 1))(torch.tensor([[1.0], [2.0]])).tolist() == [[3], [6]]
model = tensortoc.torch.constrain(toc.ConstrainedExpression([u.d(u.axes[0]).at(x=1) == 3]), torch.nn.Linear(1, 1))
with pytest.raises(toc.TensorTocError, match="torch.export.export"):
    torch.jit.trace(model, torch.ones(3, 1))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200, check=False)
    assert result.returncode == 0, result.stderr


def test_a_model_made_or_unpickled_in_inference_mode_leaves_the_network_trainable():
    net = Network(torch.tanh)
    with torch.inference_mode():
        models = [tensortoc.torch.constrain(ROBIN, net), pickle.loads(pickle.dumps(new_model(ROBIN)))]
    for model in models:
        model.net = net
        model(torch.tensor(POINTS)).sum().backward()
    slope = ROBIN(np.tanh(1.5 * x - 0.75 * y + 0.25)) - ROBIN.interpolant
    assert net.weights.grad[3].item() == pytest.approx(2 * slope(POINTS).sum(), rel=1e-12)


class TensorFloat32(TorchDispatchMode):
    """Keeps 10 bits of the operands of float32 matrix products, as a GPU may."""

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        if function.overloadpacket in (torch.ops.aten.mm, torch.ops.aten.bmm) and arguments[0].dtype == torch.float32:
            arguments = [(own.view(torch.int32) & -(1 << 13)).view(torch.float32) for own in arguments]
        return function(*arguments, **(options or {}))


def test_rounded_matrix_products_leave_the_data_exact():
    ce = toc.ConstrainedExpression([u.at(x=0) == toc.approximate(np.sin(3 * y))])
    points = torch.tensor(POINTS * [0, 1], dtype=torch.float32, requires_grad=True)
    with TensorFloat32():
        assert (points @ torch.eye(2) - points).abs().max() > 1e-4
        values = tensortoc.torch.constrain(ce, lambda rows: rows.sum(1))(points)
        (slopes,) = torch.autograd.grad(values.sum(), points)
    assert_allclose(values.detach()[:, 0], np.sin(3 * POINTS[:, 1]), atol=1e-6)
    assert_allclose(slopes[:, 1], 3 * np.cos(3 * POINTS[:, 1]), atol=1e-5)
