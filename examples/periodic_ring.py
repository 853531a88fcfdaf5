"""Steady heat in a ring: periodic in the angle, heated on the inner wall and cooled by air on the outer one.

The ring is a box in polar coordinates. The constraints are built in, so least squares has only Laplace's equation left.
"""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

r, theta = toc.axes(r=(1, 2), theta=(0, 2 * np.pi))
u = toc.unknown(r, theta)
ce = toc.ConstrainedExpression(
    [
        u.at(r=1) == 1 + np.cos(3 * theta) + np.sin(theta) / 2,
        (u.d(r) + u).at(r=2) == 0,
        u.at(theta=0) == u.at(theta=2 * np.pi),
        u.d(theta).at(theta=0) == u.d(theta).at(theta=2 * np.pi),
    ]
)

points = np.random.default_rng(0).uniform((1, 0), (2, 2 * np.pi), (3000, 2))
basis = {"degree": (18, 3), "basis": {"theta": "fourier"}}


def laplacian(f):
    return f.d(r, 2) + f.d(r) / r + f.d(theta, 2) / r**2


functions = ce.basis_functions(**basis)
matrix = toc.evaluate([laplacian(ce.project(g)) for g in functions], points).T
weights = np.linalg.lstsq(matrix, -laplacian(ce.interpolant)(points))[0]
steady = ce(sum(w * g for w, g in zip(weights, functions, strict=True)))
arbitrary = ce(np.sin(5 * r + 1.7 * theta) / 2)


def mode(n):
    """The harmonic r^n + k r^-n that meets the outer condition, scaled to 1 on the inner wall."""
    k = 4**n * (n + 2) / (n - 2)
    return (r**n + k * r**-n) / (1 + k)


exact = 1 - np.log(r) / (0.5 + np.log(2)) + mode(3) * np.cos(3 * theta) + mode(1) * np.sin(theta) / 2
error = np.abs((steady - exact)(points)).max()
print(f"largest constraint error: {max(*ce.check(arbitrary), *ce.check(steady)):.1e}")
print(f"largest error against the closed form: {error:.1e}")
assert error < 1e-10

radii, angles = np.linspace(1, 2, 41), np.linspace(0, 2 * np.pi, 241)
figure, panels = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
titles = ["A free function that is not periodic leaves no seam", "The steady temperature"]
for panel, f, title in zip(panels, [arbitrary, steady], titles, strict=True):
    place = np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles))
    figure.colorbar(panel.contourf(*place, f.grid(radii, angles), 24, cmap="inferno"))
    panel.set(title=title, aspect="equal")
figure.savefig("periodic_ring.png", dpi=130)
print("wrote periodic_ring.png")
