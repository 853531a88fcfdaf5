"""Networks with bounds, complex values and curved regions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import tensortoc as toc
import tensortoc.jax
import tensortoc.torch

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
WALLS = [u.at(x=0) == 0, u.at(x=1) == np.sin(np.pi * y) ** 2, u.d(y).at(y=0) == 0]
POINTS = np.random.default_rng(0).random((300, 2))


def small_network(columns=1, dtype=torch.float64):
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, columns)).to(dtype)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_bounded_network_trains_and_breaks_nothing(dtype):
    net, ce = small_network(dtype=dtype), toc.ConstrainedExpression([*WALLS, u >= 0, u <= 1])
    model, slope = tensortoc.torch.constrain(ce, net), tensortoc.torch.constrain(ce, net, outputs=u.d(y))
    points = torch.tensor(np.r_[POINTS, [[0, 0.3], [1, 0.5], [1, 0], [0.4, 0]]], dtype=dtype)
    target = (points[:, :1] * torch.sin(np.pi * points[:, 1:]) ** 2 + 6 * points[:, :1] * (1 - points[:, :1])).clamp(
        max=1
    )
    optimiser, losses = torch.optim.Adam(net.parameters(), 0.05), []
    for _ in range(120):
        optimiser.zero_grad()
        values = model(points)
        assert 0 <= values.min() <= values.max() <= 1
        assert_allclose(values[-4:-1, 0].detach(), [0, 1, 0], atol=1e-6)
        loss = (values - target).square().mean()
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert losses[-1] < losses[0] / 50
    assert abs(slope(points[-1:]).item()) < 1e-5


@pytest.mark.usefixtures("jax_float64")
@pytest.mark.parametrize("extra", [[], [(u.d(y) + u).at(y=1) == 0 * x], "total"], ids=["walls", "Robin", "total"])
def test_gradients_flow_from_far_beyond_a_bound(extra):
    equalities = [u.integral(x).integral(y) == 1] if extra == "total" else WALLS + extra
    ce = toc.ConstrainedExpression([*equalities, u >= 0])
    model = tensortoc.jax.constrain(ce, lambda level, p: level * jnp.sin(5 * p[:, 0] + p[:, 1]), quadrature=100)
    points = np.r_[POINTS[:20], [[0, 0.3], [1, 0], [0.5, 1], [1, 1]]]
    assert_allclose(
        model(-3.0, points)[:, 0], ce(-3 * np.sin(5 * x + y))(points), atol=1e-4 if extra == "total" else 1e-12
    )
    slopes = jax.jacrev(model)(-30.0, points)
    assert np.isfinite(slopes).all()
    assert (slopes[:20] != 0).all()


def test_a_complex_unknown_has_two_columns():
    z = toc.unknown(x, y, dtype=complex)
    ce = toc.ConstrainedExpression([z.at(x=0) == np.exp(1j * y), (z.d(x) - 3j * z).at(x=1) == 0])
    points = torch.tensor([[0, 0.5], [1, 0.2]], dtype=torch.float64)
    values, slopes = (
        tensortoc.torch.constrain(ce, small_network(2), outputs=[z, z.d(x)])(points).detach().numpy().view(complex).T
    )
    assert_allclose([values[0], slopes[1]], [np.exp(0.5j), 3j * values[1]], atol=1e-13)


def test_the_residual_of_an_equation_in_physical_coordinates():
    ring = toc.Region(p=(1 + x) * np.cos(y), q=(1 + x) * np.sin(y))
    p, q = ring.coordinates
    ce = toc.ConstrainedExpression([u.at(x=0) == 1, ring.normal(u, x=1) == 32])
    model = tensortoc.torch.constrain(ce, lambda own: (1 + own[:, 0]) ** 4, outputs=[u.d(p, 2) + u.d(q, 2) == 3])
    assert_allclose(model(torch.tensor(POINTS))[:, 0], 16 * (1 + POINTS[:, 0]) ** 2 - 3, rtol=1e-12)
    with pytest.raises(toc.TensorTocError, match="an axis or an unknown"):
        tensortoc.torch.constrain(ce, small_network(), outputs=toc.unknown(x))
