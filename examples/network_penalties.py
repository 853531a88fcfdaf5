"""Exact constraints against penalties, at equal training time: Poisson's equation with an oscillating solution.

Two sides have given values, one has a given slope, and one has a Robin condition. The loss is either the problem's
energy, in which only the values must be imposed, or the residual of the equation, which needs all four conditions.
It takes about four minutes; `--help` lists the options.
"""

import argparse
import time
from functools import partial

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize

import tensortoc as toc
import tensortoc.jax

jax.config.update("jax_enable_x64", True)

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
solutions = {
    "wave": np.sin(8 * x + 6 * y + 0.5),
    "cells": np.sin(2 * np.pi * x + 0.5) * np.cos(4 * np.pi * y) * np.exp(x * y) + x * y,
}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--solution", choices=solutions, default="wave")
parser.add_argument("--seconds", type=float, default=3, help="of processor time, for each training")
parser.add_argument("--seeds", type=int, default=5)
options = parser.parse_args()
exact, weights = solutions[options.solution], [30.0, 100.0, 300.0, 1000.0, 3000.0, 10000.0]

# On the side where axis k is at `end`, a u + b du/dn is given.
sides = [(0, 0, 1, 0), (1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 2, 1)]


def on_side(f, k, end, a, b):
    return (a * f + b * f.d((x, y)[k])).at(**{"xy"[k]: end})


def mesh(line):
    return np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)


def gauss_rule(size):
    nodes, shares = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, shares / 2


def first_parameters(seed, width=20):
    normal = np.random.default_rng(seed).normal
    hidden = [normal(0, 1.5, (2, width)), normal(0, 1, width), normal(0, width**-0.5, (width, width)), np.zeros(width)]
    return ravel_pytree([*hidden, normal(0, width**-0.5, (width, 1))])


def net(params, points):
    first, first_bias, second, second_bias, last = unravel(params)
    return jnp.tanh(jnp.tanh((2 * points - 1) @ first + first_bias) @ second + second_bias) @ last


def derivative(f, k):
    return lambda points: jax.jvp(f, (points,), (jnp.zeros_like(points).at[:, k].set(1),))[1]


def violation(f, k, end, a, b):
    """The mean square by which f misses one condition."""
    line, shares = gauss_rule(32)
    points = np.insert(line[:, None], k, end, axis=1)
    found = a * f(points) + (b * derivative(f, k)(points) if b else 0)
    return shares @ (found[:, 0] - on_side(exact, k, end, a, b)(line)) ** 2


def energy(f):
    line, shares = gauss_rule(32)
    values, pull_back = jax.vjp(f, mesh(line))
    (slopes,) = pull_back(jnp.ones_like(values))
    total = np.outer(shares, shares).ravel() @ ((slopes**2).sum(1) / 2 + source(mesh(line)) * values[:, 0])
    for k, end, a, b in sides[2:]:
        edge = f(np.insert(line[:, None], k, end, axis=1))[:, 0]
        total += shares @ (a * edge**2 / 2 - on_side(exact, k, end, a, b)(line) * edge)
    return total


def residual(f):
    points = mesh(gauss_rule(22)[0])
    return jnp.mean((sum(derivative(derivative(f, k), k)(points)[:, 0] for k in range(2)) - source(points)) ** 2)


def errors(form, model, penalised, weights):
    """The largest error after L-BFGS, for each weight and seed. Compilation is not counted."""

    @jax.jit
    @jax.value_and_grad
    def loss(params, weight):
        f = partial(model, params)
        return form(f) + weight * sum(violation(f, *side) for side in penalised)

    def error(weight, seed):
        start = np.asarray(first_parameters(seed)[0])
        jax.block_until_ready(loss(start, weight))
        deadline = time.process_time() + options.seconds

        def stop(intermediate_result):
            if time.process_time() > deadline:
                raise StopIteration

        limits = {"maxiter": 10**9, "maxfun": 10**9, "ftol": 0, "gtol": 0, "maxcor": 30}
        params = minimize(loss, start, (weight,), "L-BFGS-B", jac=True, callback=stop, options=limits).x
        return np.abs(values(params, grid)[:, 0] - exact(grid)).max()

    values = jax.jit(model)
    return np.array([[error(weight, seed) for seed in range(options.seeds)] for weight in weights])


source, grid, unravel = exact.d(x, 2) + exact.d(y, 2), mesh(np.linspace(0, 1, 81)), first_parameters(0)[1]
figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for panel, form, imposed in zip(panels, (energy, residual), (sides[:2], sides), strict=True):
    ce = toc.ConstrainedExpression([on_side(u, *side) == on_side(exact, *side) for side in imposed])
    (constrained,) = errors(form, tensortoc.jax.constrain(ce, net), [], [0.0])
    penalised = errors(form, net, imposed, weights)
    print(f"{form.__name__}: the median error, and the range over {options.seeds} seeds")
    for name, row in zip(["constrained", *(f"weight {w:g}" for w in weights)], [constrained, *penalised], strict=True):
        print(f"  {name:<14}{np.median(row):.1e}  ({row.min():.1e} to {row.max():.1e})")
    panel.loglog(weights, penalised, ".", color="C1")
    panel.loglog(weights, np.median(penalised, axis=1), color="C1", label="penalty")
    panel.axhspan(constrained.min(), constrained.max(), alpha=0.2)
    panel.axhline(np.median(constrained), label="exact constraints")
    panel.set(title=f"loss: {form.__name__}", xlabel="penalty weight", ylabel="largest error")
    panel.legend()
figure.savefig("network_penalties.png", dpi=130)
print("wrote network_penalties.png")
