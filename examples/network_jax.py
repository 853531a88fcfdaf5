"""A JAX network solves the heat equation in a rod that is held at one end and heated through the other.

The initial, value and slope conditions hold from the first step, so the loss is the equation's residual alone.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import tensortoc as toc
import tensortoc.jax

jax.config.update("jax_enable_x64", True)

x, t = toc.axes(x=(0, 1), t=(0, 1))
u = toc.unknown(x, t)
ce = toc.ConstrainedExpression([u.at(t=0) == x + np.sin(np.pi * x / 2), u.at(x=0) == 0, u.d(x).at(x=1) == 1])
exact = x + np.sin(np.pi * x / 2) * np.exp(-(np.pi**2) * t / 4)


def net(params, points):
    weights = params.reshape(4, -1)
    return jnp.tanh(points @ weights[:2] + weights[2]) @ weights[3]


model = tensortoc.jax.constrain(ce, net)


def derivative(f, axis):
    return lambda points: jax.jvp(f, (points,), (jnp.zeros_like(points).at[..., axis].set(1),))[1]


def mesh(line):
    return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)


inside, line = mesh((1 - np.cos(np.linspace(0, np.pi, 12))) / 2), np.linspace(0, 1, 31)
grid = mesh(line)


@jax.jit
@jax.value_and_grad
def loss(params):
    def f(points):
        return model(params, points)

    return jnp.mean((derivative(f, 1)(inside) - derivative(derivative(f, 0), 0)(inside)) ** 2)


@jax.jit
def values_and_slopes(params):
    values, slopes = jax.jvp(lambda points: model(params, points), (grid,), (np.full_like(grid, [1, 0]),))
    return values[..., 0], slopes[-1, :, 0]


def errors(params):
    """The error over the grid, and the largest violation of a condition."""
    values, slopes = map(np.asarray, values_and_slopes(params))
    error = values - exact(grid)
    return error, np.abs([error[:, 0], error[0], slopes - 1]).max()


start = np.random.default_rng(0).normal(size=4 * 16)
history = [errors(start)]
minimize(loss, start, jac=True, method="BFGS", callback=lambda p: history.append(errors(p)), options={"maxiter": 100})
inner, boundary = [np.abs(error).max() for error, _ in history], [edge for _, edge in history]
print(f"largest error: {inner[0]:.1e} at first, {inner[-1]:.1e} at last; on the boundary, {max(boundary):.1e} at most")
assert max(boundary) < 1e-13 and inner[-1] < inner[0] / 100

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
final = toc.sampled(history[-1][0], (x, line), (t, line))
toc.plot(final, left, constraints=ce).set_title("error of the trained network")
right.semilogy(np.transpose([inner, boundary]), label=["inside", "initial and boundary conditions"])
right.set(xlabel="BFGS iteration", ylabel="largest error")
right.legend()
figure.savefig("network_jax.png", dpi=130)
print("wrote network_jax.png")
