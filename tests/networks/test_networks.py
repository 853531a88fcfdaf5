"""Constrained networks in PyTorch and JAX.

The network is a small formula that also takes fields, so the compiled core gives what the framework should; the
constraints themselves are checked against their data, with the framework's own derivatives.
"""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import every_node
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import tensortoc as toc
import tensortoc.jax
import tensortoc.torch

pytestmark = pytest.mark.usefixtures("jax_float64")

x, y, z = toc.axes(x=(0, 1), y=(-1, 2), z=(1, 3))
u, v, line, cube = toc.unknown(x, y), toc.unknown(x, y, name="v"), toc.unknown(x, name="w"), toc.unknown(x, y, z)
c = np.exp(x * y / 2) + np.sin(x + y)
EDGES = [(u - c).at(x=0) == 0, (u - c).at(x=1) == 0, (u - c).at(y=-1) == 0, (u - c).d(y).at(y=2) == 0]
KINDS = {
    "values and slopes": lambda: toc.ConstrainedExpression(EDGES),
    "one axis, third derivative": lambda: toc.ConstrainedExpression([line.at(x=0) == 1, line.d(x, 3).at(x=0.5) == 2]),
    "Robin and periodic": lambda: toc.ConstrainedExpression(
        [(u.d(y) + 2 * u).at(y=2) == np.sin(2 * np.pi * x), u.at(x=0) == u.at(x=1), u.d(x).at(x=0) == u.d(x).at(x=1)]
    ),
    "integrals": lambda: toc.ConstrainedExpression([(u - c).integral(x) == 0, (u - c).d(y).integral(y, 0, 1) == 0]),
    "weights with a jump and a root": lambda: toc.ConstrainedExpression(
        [(np.where(x < 0.3, 2, 1) * u).integral(x) == y, (np.sqrt(x) * u).integral(x) == 0]
    ),
    "point and total": lambda: toc.ConstrainedExpression(
        [u.at(x=0) == y, u.d(x).at(x=0.3, y=0.7) == 2, u.integral(x).integral(y) == 0]
    ),
    "blend": lambda: toc.ConstrainedExpression([u.at(x=0) == 1, u.at(y=2) == 0], on_conflict="blend", blend_width=0.3),
    "support": lambda: toc.ConstrainedExpression(EDGES, support={"x": [np.cos(x), np.exp(x)]}),
    "three axes": lambda: toc.ConstrainedExpression(
        [(cube - c * z).at(x=1) == 0, (cube - c * z).d(y).at(y=0) == 0, (cube - c * z).d(z).at(z=3) == 0]
    ),
    "coupled": lambda: toc.ConstrainedExpression(
        [(u + v).at(x=0) == 5, u.d(x).at(x=1) == 2 * v.d(x).at(x=1), v.at(x=0.5) == y], unknowns=[u, v]
    ),
    "none": lambda: toc.ConstrainedExpression([], unknowns=[u]),
}


def torch_slopes(f):
    def slopes(points):
        points = points if points.requires_grad else points.clone().requires_grad_()
        return torch.autograd.grad(f(points)[:, -1].sum(), points, create_graph=True)[0]

    return slopes


def torch_jet(model, points):
    points = points.clone().requires_grad_()
    values = model(points)
    (first,) = torch.autograd.grad(values[:, -1].sum(), points, create_graph=True)
    return values, first, torch.autograd.grad(first[:, -1].sum(), points, create_graph=True)[0]


def jax_jet(model, points):
    def last_unknown(p):
        values = model(p)
        return values[:, -1].sum(), values

    last_axis = jnp.zeros_like(points).at[:, -1].set(1)
    first, second, values = jax.jvp(jax.grad(last_unknown, has_aux=True), (points,), (last_axis,), has_aux=True)
    return values, first, second


def jit(f):
    if jax.__version_info__ < (0, 6):  # which lack these options for a quick compilation
        return jax.jit(f)
    return jax.jit(f, compiler_options={"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False})


TORCH = SimpleNamespace(
    xp=torch,
    constrain=tensortoc.torch.constrain,
    run=lambda f, points: f(torch.tensor(points)).detach().numpy(),
    slopes=torch_slopes,
    jet=torch_jet,
    vjp=torch.func.vjp,
)
JAX = SimpleNamespace(
    xp=jnp,
    constrain=tensortoc.jax.constrain,
    run=lambda f, points: np.asarray(jit(f)(points)),
    slopes=lambda f: jax.grad(lambda points: f(points)[:, -1].sum()),
    jet=jax_jet,
    vjp=jax.vjp,
)


@pytest.fixture(params=[TORCH, JAX], ids=["torch", "jax"])
def framework(request):
    return request.param


def free(xp, coordinates, k=0):
    return xp.sin(k + sum((j + 1) * own for j, own in enumerate(coordinates)) / 3 + coordinates[0] * coordinates[-1])


def network(xp, columns=1):
    return lambda p: xp.stack([free(xp, [p[:, j] for j in range(p.shape[1])], k) for k in range(columns)], -1)


def inside(axes, count=40):
    return np.random.default_rng(0).uniform([a.lo for a in axes], [a.hi for a in axes], (count, len(axes)))


def with_derivatives(framework, model):
    """The values, the gradient of the last unknown, and the gradient of that gradient's last entry."""
    return lambda p: framework.xp.concatenate(framework.jet(model, p), 1)


def field_derivatives(fields, axes):
    return [*fields, *(fields[-1].d(a) for a in axes), *(fields[-1].d(axes[-1]).d(a) for a in axes)]


@pytest.mark.parametrize("kind", KINDS)
def test_constraint_kinds_to_second_derivatives(framework, kind):
    ce = KINDS[kind]()
    fields = ce(*(free(np, ce.axes, k) for k in range(len(ce.unknowns))))
    fields, points = fields if isinstance(fields, tuple) else [fields], inside(ce.axes)
    model = framework.constrain(ce, network(framework.xp, len(fields)))
    expected = toc.evaluate(field_derivatives(fields, ce.axes), *points.T).T
    assert_allclose(framework.run(with_derivatives(framework, model), points), expected, rtol=1e-11, atol=1e-11)


def test_data_with_every_node(framework):
    """Each field is the data of its own unknown on the face t = 0, where the result must be the data itself."""
    (t,) = toc.axes(t=(0, 1))
    unknowns = [toc.unknown(every_node.y, every_node.x, t) for _ in every_node.NAMES]
    data = [every_node.field(name) for name in every_node.NAMES]
    ce = toc.ConstrainedExpression([w.at(t=0) == own for w, own in zip(unknowns, data, strict=True)], unknowns=unknowns)
    model = framework.constrain(ce, lambda p: framework.xp.stack([p[:, 2]] * len(data), -1))
    points = np.column_stack([every_node.POINTS, np.zeros(200)])

    def with_slopes(p):
        values, pull_back = framework.vjp(model, p)
        return framework.xp.concatenate([values, *pull_back(framework.xp.ones_like(values))], 1)

    results = framework.run(with_slopes, points)
    values, slopes = results[:, :-3], results[:, -3:]
    for name, column in zip(every_node.NAMES, values.T, strict=True):
        assert_allclose(column, every_node.values(name), rtol=1e-12, atol=1e-12, err_msg=name)
    assert_allclose(slopes[:, :2].T, toc.evaluate([sum(data).d(a) for a in data[0].axes], points[:, :2]), atol=1e-10)


def test_branches_not_taken_leak_no_nan(framework):
    inner = np.where(y < 1, np.sqrt(1 - y) * np.log(y), np.where(y > 1.5, (y - 1.5) ** 2.5, 1 / y))
    data = np.where(y > 0, inner, np.sinc(y)) + np.where(y > 0, np.sqrt(x * y + y**3).integral(x, 1, 2) * np.log(y), 0)
    ce = toc.ConstrainedExpression([u.at(x=0) == data])
    points = np.array([[0.5, place] for place in (-1, -0.5, 0, 0.5, 1, 1.25, 1.5, 2)])
    ours = framework.run(with_derivatives(framework, framework.constrain(ce, network(framework.xp))), points)
    assert np.isfinite(ours).all()
    assert_allclose(ours, toc.evaluate(field_derivatives([ce(free(np, ce.axes))], ce.axes), points).T, atol=1e-12)


def test_data_keeps_its_slope_and_curvature_where_a_part_is_zero(framework):
    ce = toc.ConstrainedExpression([u.at(x=0) == np.cos(abs(y)) + (y + 2) ** y + np.clip(y, 0, 1) + np.minimum(y, 0)])
    ours = framework.run(with_derivatives(framework, framework.constrain(ce, lambda p: p[:, 0] ** 3)), np.zeros((1, 2)))
    assert_allclose(ours[0, [0, 2, 4]], [2, np.log(2) + 2, np.log(2) ** 2], rtol=1e-14)


def test_unknowns_with_fewer_axes_hold_the_others_at_their_middle(framework):
    k = toc.unknown(name="k")
    ce = toc.ConstrainedExpression([u.at(y=0) == line, line.at(x=0) == k], unknowns=[u, line, k])
    free_functions = [free(np, [x, y], 0), free(np, [x, 0.5], 1), free(np, [0.5, 0.5], 2)]
    points = inside([x, y])
    ours = framework.run(framework.constrain(ce, network(framework.xp, 3)), points)
    assert_allclose(ours, toc.evaluate(ce(*free_functions), points).T, atol=1e-14)


def test_faces_are_batched_and_corners_are_computed_once(framework):
    rows = []
    model = framework.constrain(KINDS["values and slopes"](), lambda p: rows.append(len(p)) or p[:, 0] * p[:, 1])
    assert framework.run(model, inside([x, y], 100)).shape == (100, 1)
    assert sorted(rows) == [2, 2, 100, 400]


def test_the_size_of_the_rule(framework):
    ce = toc.ConstrainedExpression([line.integral(x) == 0])
    for size, mean in ((1, 1 / 16), (2, 7 / 36), (3, 1 / 5)):
        model = framework.constrain(ce, lambda p: p**4, quadrature=size)
        assert_allclose(framework.run(model, np.zeros((1, 1))), [[-mean]], rtol=1e-14)


def test_integrals_of_data_get_the_rule_that_they_need(framework):
    ce = toc.ConstrainedExpression([u.at(x=0) == np.cos(60 * x * (y + 2)).integral(x)])
    points = inside([x, y]) * [0, 1]
    ours = framework.run(framework.constrain(ce, network(framework.xp), quadrature=4), points)
    assert_allclose(ours[:, 0], np.sinc(60 * (points[:, 1] + 2) / np.pi), atol=1e-13)
    with pytest.warns(toc.TensorTocWarning, match="not smooth enough"):
        framework.constrain(toc.ConstrainedExpression([u.at(x=0) == abs(x - y).integral(x)]), network(framework.xp))


def test_float32_and_other_shapes(framework):
    model = framework.constrain(KINDS["point and total"](), network(framework.xp), quadrature=12)
    points = inside([x, y])
    expected, single = framework.run(model, points), framework.run(model, points.astype(np.float32))
    assert single.dtype == np.float32
    assert_allclose(single, expected, atol=2e-5)
    assert_allclose(framework.run(model, points.reshape(4, 10, 2)), expected.reshape(4, 10, 1), atol=1e-14)
    assert framework.run(model, points[:0]).shape == (0, 1)


def test_bad_input(framework):
    ce, net = KINDS["values and slopes"](), network(framework.xp)
    with pytest.raises(toc.TensorTocError, match=r"need shape \(N, 2\) for the axes \(x, y\)"):
        framework.run(framework.constrain(ce, net), np.zeros((2, 5)))
    with pytest.raises(toc.TensorTocError, match="one column for each unknown"):
        framework.run(framework.constrain(ce, network(framework.xp, 2)), np.zeros((5, 2)))
    with pytest.raises(toc.TensorTocError, match=r"black box .*toc\.approximate"):
        framework.constrain(toc.ConstrainedExpression([u.at(x=0) == toc.external(np.sin, y)]), net)
    with pytest.raises(TypeError, match="ConstrainedExpression"):
        framework.constrain(net, ce)
    with pytest.raises(TypeError, match="network"):
        framework.constrain(ce, None)
    with pytest.raises(toc.TensorTocError, match="quadrature"):
        framework.constrain(ce, net, quadrature=0)
    with pytest.raises(toc.LimitError, match="quadrature"):
        total = cube.integral(x).integral(y).integral(z) == 0
        framework.constrain(toc.ConstrainedExpression([total]), net, quadrature=1000)


def test_a_long_sum_lowers_without_recursion():
    ce = toc.ConstrainedExpression([u.at(x=0) == sum(k * y for k in range(3000))])
    assert TORCH.run(TORCH.constrain(ce, network(torch)), np.array([[0.0, 1.0]])) == pytest.approx(2999 * 1500, 1e-15)


def perceptron():
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1)).double()


def assert_edges_hold(framework, model):
    xs, ys = inside([x, y]).T
    left, top = np.column_stack([0 * ys, ys]), np.column_stack([xs, 2 + 0 * xs])
    assert_allclose(framework.run(model, left)[:, 0], 1 + np.sin(ys), atol=1e-14)
    assert_allclose(framework.run(framework.slopes(model), top)[:, 1], xs / 2 * np.exp(xs) + np.cos(xs + 2), atol=1e-14)


def test_torch_training():
    model, points = tensortoc.torch.constrain(KINDS["values and slopes"](), perceptron()), torch.tensor(inside([x, y]))
    with torch.inference_mode():  # first, so that it makes the constants
        before = model(points)
    with torch.no_grad():
        assert_allclose(model(points), before, atol=1e-15)

    def loss():
        return with_derivatives(TORCH, model)(points).square().mean()

    weight = model.net[0].weight
    loss().backward()
    nudged = []
    for step in (1e-6, -2e-6):
        weight.data[3, 1] += step
        nudged.append(loss().item())
    assert weight.grad[3, 1].item() == pytest.approx((nudged[0] - nudged[1]) / 2e-6, rel=1e-5)
    optimiser = torch.optim.SGD(model.parameters(), 0.01)
    optimiser.step()
    assert loss().item() < nudged[0]
    assert_edges_hold(TORCH, model)


def test_torch_module_behaves_as_one():
    data = toc.sampled(np.arange(6.0) ** 3, (y, np.linspace(-1, 2, 6)))
    model = tensortoc.torch.constrain(toc.ConstrainedExpression([u.d(x).at(x=0) == data]), perceptron())
    points = torch.tensor(inside([x, y]))
    compiled = torch.compile(model, backend="eager", fullgraph=True)(points)
    hessians = torch.func.vmap(torch.func.jacrev(torch.func.grad(lambda p: model(p)[0])))(points)
    assert_allclose(hessians[:, 1].detach(), with_derivatives(TORCH, model)(points)[:, 3:].detach(), atol=1e-12)
    assert list(model.state_dict()) == [f"net.{name}" for name in model.net.state_dict()]
    expected = model(points)
    assert torch.allclose(compiled, expected, atol=1e-14)
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(twin(points), expected)
    assert model.to("meta")(points.to("meta")).device.type == "meta"
    with pytest.raises(TypeError, match="floating-point tensor"):
        model(points.numpy())
    with pytest.warns(toc.TensorTocWarning, match="Dropout"):
        tensortoc.torch.constrain(KINDS["none"](), torch.nn.Sequential(perceptron(), torch.nn.Dropout()))


def test_torch_state_of_the_first_release_loads():
    """The keys and the values are those of that release. They stand for users' checkpoints, so never change them."""
    state = {
        "net.0.weight": [[0.5, -1], [2, 0.25]],
        "net.0.bias": [0.125, -0.5],
        "net.2.weight": [[1.5, -0.75]],
        "net.2.bias": [1],
    }
    ys = np.linspace(-1, 2, 6)
    wall, slope = toc.sampled(np.cos(ys), (y, ys)), toc.sampled(ys**2, (y, ys), degree=1)
    net = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Tanh(), torch.nn.Linear(2, 1)).double()
    model = tensortoc.torch.constrain(toc.ConstrainedExpression([u.at(x=0) == wall, u.d(x).at(x=1) == slope]), net)
    model.load_state_dict({key: torch.tensor(entry) for key, entry in state.items()}, strict=True)
    values = model(torch.tensor([[0, 0.3], [0.4, -0.7], [0.9, 1.6]], dtype=torch.float64))
    assert_allclose(values.detach()[:, 0], [0.9554519777756177, 0.6806453259616454, 1.5851861280239905], rtol=1e-13)


def test_torch_network_that_overwrites_its_input():
    model = tensortoc.torch.constrain(toc.ConstrainedExpression([line.at(x=1) == 3]), lambda p: p.mul_(2))
    for _ in range(2):
        assert_allclose(TORCH.run(model, np.array([[1.0], [0.5]])), [[3], [2]])


def test_torch_mixed_precision_leaves_the_constraints_exact():
    ce = toc.ConstrainedExpression([u.at(x=0) == toc.approximate(np.sin(y)), u.at(y=0) == 0])
    model, points = tensortoc.torch.constrain(ce, perceptron().float()), torch.tensor(inside([x, y]) * [0, 1]).float()
    with torch.no_grad(), torch.autocast("cpu"):
        assert_allclose(model(points)[:, 0], np.sin(points[:, 1].numpy()), atol=1e-6)


def test_torch_custom_function():
    class Cube(torch.autograd.Function):
        @staticmethod
        def forward(context, a):
            context.save_for_backward(a)
            return a**3

        @staticmethod
        def backward(context, outer):
            return 3 * context.saved_tensors[0] ** 2 * outer

    ce = toc.ConstrainedExpression([line.d(x, 2).at(x=1) == 0])
    model = tensortoc.torch.constrain(ce, Cube.apply)
    assert_allclose(TORCH.run(with_derivatives(TORCH, model), np.array([[2.0]])), [[-4, 0, 6]], atol=1e-13)
    with torch.no_grad():
        assert_allclose(TORCH.run(model, np.array([[2.0]])), [[-4]])


def test_jax_parameters_and_transforms():
    def net(params, points, scale=1.0):
        return scale * jnp.tanh(points @ params["inner"]) @ params["outer"]

    random, points = np.random.default_rng(0), inside([x, y])
    params = {"inner": random.normal(size=(2, 8)), "outer": random.normal(size=(8, 1))}
    model = tensortoc.jax.constrain(KINDS["values and slopes"](), net)
    assert_edges_hold(JAX, lambda p: model(params, p, scale=3.0))
    with pytest.raises(TypeError, match="points as its last"):
        model(points, params)
    hessians = jit(jax.vmap(jax.hessian(lambda p: model(params, p)[0])))(points)
    assert_allclose(
        hessians[:, 1], JAX.run(with_derivatives(JAX, lambda p: model(params, p)), points)[:, 3:], atol=1e-12
    )
    loss = jit(jax.value_and_grad(lambda params: (model(params, points) ** 2).mean()))
    up, down = (loss(params | {"inner": params["inner"] + step})[0] for step in (1e-6, -1e-6))
    assert float(loss(params)[1]["inner"].sum()) == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


def sine(points):  # jnp.sin itself does not pickle in every version of JAX
    return jnp.sin(points)


def test_jax_model_pickles():
    model = tensortoc.jax.constrain(toc.ConstrainedExpression([line.d(x).at(x=0) == 3]), sine)
    assert_allclose(JAX.run(pickle.loads(pickle.dumps(model)), np.array([[0.5]])), [[np.sin(0.5) + 1]], rtol=1e-14)


def test_extras_are_imported_only_when_used():
    script = (
        "import sys, tensortoc; print(*{'torch', 'jax', 'dask', 'xarray', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_jax_reads_points_as_a_field_does():
    model = tensortoc.jax.constrain(toc.ConstrainedExpression([u.at(x=0) == y]), lambda rows: rows[:, 0] ** 2)
    for points in pd.DataFrame({"y": [1.0], "x": [0.5]}), np.array([[0.5, 1]], ">f8"), [[jnp.array(0.5), 1]]:
        assert model(points).tolist() == [[1.25]]
    with pytest.raises(toc.TensorTocError, match=r"entry \[0, 1\] is masked"):
        model(np.ma.array([[0.5, 1]], mask=[[0, 1]]))


def test_tensors_and_arrays_in_the_wrong_place():
    with pytest.raises(TypeError, match="detach"):
        c(torch.ones(3, 2, requires_grad=True))
    model = tensortoc.torch.constrain(toc.ConstrainedExpression([u.at(x=0) == y]), lambda rows: rows.numpy()[:, 0])
    with pytest.raises(TypeError, match="must give a tensor"):
        model(torch.ones(3, 2))


def test_an_integral_of_data_far_from_the_origin_needs_no_warning():
    t, s = toc.axes(t=(1e6, 1e6 + 1), s=(0, 1))
    ce = toc.ConstrainedExpression([(toc.unknown(t, s) - np.exp((t - 1e6) * s)).integral(t) == 0])
    model = tensortoc.torch.constrain(ce, lambda rows: 0 * rows[:, 0])
    assert_allclose(model(torch.tensor([[1e6, 0.5]], dtype=torch.float64)), [[2 * np.expm1(0.5)]], rtol=1e-9)


@pytest.mark.parametrize("options", [{"periodic": x}, {"monotone": True}, {"periodic": x, "monotone": True}])
def test_periodic_and_monotone_tables_and_their_gradients(options):
    rng = np.random.default_rng(0)
    nodes = (x, (np.arange(6) + 0.3) / 6), (y, [2, 1.4, 0.9, 0.1, -0.4, -1])
    table = toc.sampled(rng.random((6, 6), np.float32), *nodes, **options)
    ce = toc.ConstrainedExpression([(u - table).at(y=-1) == 0, (u - table).d(x).at(x=0.4) == 0])
    points, f = rng.uniform(-1, 2, (20, 2)), ce(x * y)
    expected = np.stack([f(points), f.d(x)(points), f.d(y)(points)], axis=1)

    def net(p):
        return p[..., 0] * p[..., 1]

    given = torch.tensor(points, requires_grad=True)
    values = tensortoc.torch.constrain(ce, net)(given)
    assert_allclose(np.c_[values.detach(), torch.autograd.grad(values.sum(), given)[0]], expected, 1e-10, 1e-10)
    model = tensortoc.jax.constrain(ce, net)
    both = jax.jit(lambda p: jnp.c_[model(p), jax.grad(lambda q: model(q).sum())(p)])
    assert_allclose(both(points), expected, 1e-10, 1e-10)
