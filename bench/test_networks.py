"""A training step on Poisson's equation against output transforms derived by hand.

The conditions are u = 0 at x = 0, x = 1 and y = 0, and a slope of 2 sin(pi x) at y = 1.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import tensortoc as toc
import tensortoc.jax
import tensortoc.torch

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
CE = toc.ConstrainedExpression(
    [u.at(x=0) == 0, u.at(x=1) == 0, u.at(y=0) == 0, u.d(y).at(y=1) == 2 * np.sin(np.pi * x)]
)
EXACT = y**2 * np.sin(np.pi * x) + np.sin(2 * np.pi * x) * np.sin(1.5 * np.pi * y) * np.exp(x) / 4
SOURCE = EXACT.d(x, 2) + EXACT.d(y, 2)


def by_hand(xp, g, g_y, points):
    """The same function as the library's. The corners are evaluated once."""
    x, y = points[:, :1], points[:, 1:]
    zero, one = xp.zeros_like(x), xp.ones_like(x)
    low, high = (xp.asarray([[0.0, end], [1.0, end]], dtype=points.dtype) for end in (0.0, 1.0))

    def at(f, a, b):
        return f(xp.concatenate([a, b], 1))

    def between(left, right):
        return left + x * (right - left)

    bottom = at(g, x, zero) - between(*g(low))
    top = at(g_y, x, one) - between(*g_y(high))
    return g(points) - between(at(g, zero, y), at(g, one, y)) - bottom + y * (2 * xp.sin(np.pi * x) - top)


def by_product(xp, g, g_y, points):
    """Lagaris' form, which multiplies the network by a factor that vanishes. It is another function, with two calls."""
    x, y = points[:, :1], points[:, 1:]
    top = xp.concatenate([x, xp.ones_like(x)], 1)
    return 2 * y * xp.sin(np.pi * x) + x * (1 - x) * y * (g(points) - g(top) - g_y(top))


def torch_steps(points, width):
    torch.manual_seed(0)
    layers = [torch.nn.Linear(2, width), torch.nn.Tanh(), torch.nn.Linear(width, width), torch.nn.Tanh()]
    net = torch.nn.Sequential(*layers, torch.nn.Linear(width, 1))
    source, points = torch.tensor(SOURCE(points)), torch.tensor(points, requires_grad=True)

    def gradient(values, places):
        return torch.autograd.grad(values.sum(), places, create_graph=True)[0]

    def net_y(places):
        places = places if places.requires_grad else places.requires_grad_()
        return gradient(net(places), places)[:, 1:]

    def step(model):
        slopes = gradient(model(points), points)
        loss = (sum(gradient(slopes[:, k], points)[:, k] for k in range(2)) - source).square().mean()
        return torch.autograd.grad(loss, list(net.parameters()), allow_unused=True)[0].numpy()

    models = [functools.partial(form, torch, net, net_y) for form in (by_hand, by_product)]
    return [functools.partial(step, model) for model in (tensortoc.torch.constrain(CE, net), *models)]


def perceptron(params, points):
    for weights, bias in params[:-1]:
        points = jnp.tanh(points @ weights + bias)
    return points @ params[-1][0] + params[-1][1]


def first_parameters(width, dtype, seed=0):
    random = np.random.default_rng(seed)
    shapes = [(2, width), (width, width), (width, 1)]
    return [(jnp.asarray(random.normal(0, s[0] ** -0.5, s), dtype), jnp.zeros(s[1], dtype)) for s in shapes]


def derivative(f, axis):
    return lambda points: jax.jvp(f, (points,), (jnp.zeros_like(points).at[:, axis].set(1),))[1]


def residual(f, points, source):
    return jnp.mean((sum(derivative(derivative(f, k), k)(points)[:, 0] for k in range(2)) - source) ** 2)


def jax_steps(points, width):
    arguments = first_parameters(width, points.dtype), jnp.asarray(points), jnp.asarray(SOURCE(points))

    def formed(form, params, points):
        g = functools.partial(perceptron, params)
        return form(jnp, g, derivative(g, 1), points)

    def step(model):
        gradient = jax.jit(jax.grad(lambda params, *data: residual(functools.partial(model, params), *data)))
        return lambda: np.asarray(jax.block_until_ready(gradient(*arguments))[0][0])

    models = [functools.partial(formed, form) for form in (by_hand, by_product)]
    return [step(model) for model in (tensortoc.jax.constrain(CE, perceptron), *models)]


@pytest.mark.parametrize(("count", "width"), [(256, 32), (4096, 64)])
@pytest.mark.parametrize("framework", ["PyTorch", "JAX"])
def test_training_step(race, record, threads, framework, count, width):
    torch.set_num_threads(threads)
    points = np.random.default_rng(0).random((count, 2), np.float32)
    ours, hand, product = (torch_steps if framework == "PyTorch" else jax_steps)(points, width)
    seconds, answers = race(ours=ours, hand=hand, product=product)
    np.testing.assert_allclose(answers["ours"], answers["hand"], atol=1e-3 * np.abs(answers["hand"]).max())
    case, topic = f"{framework}, {count} points, width {width}", "Training step: time over that of "
    record(topic + "the same transform by hand", case, seconds["ours"] / seconds["hand"], at_most=1.2, seconds=seconds)
    record(topic + "a product form, with fewer calls of the network", case, seconds["ours"] / seconds["product"])
