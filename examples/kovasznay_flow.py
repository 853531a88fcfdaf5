"""Steady Navier-Stokes flow behind a grid: two velocities given on the walls, and a pressure pinned at one point."""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

reynolds = 40
x, y = toc.axes(x=(-0.5, 1), y=(-0.5, 1.5))
u, v, p = (toc.unknown(x, y, name=name) for name in "uvp")

# Kovasznay's closed form gives the walls' data, and the check.
rate = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)
wake = np.exp(rate * x)
exact = [1 - wake * np.cos(2 * np.pi * y), rate / (2 * np.pi) * wake * np.sin(2 * np.pi * y), (1 - wake**2) / 2]

equations = [
    u * u.d(x) + v * u.d(y) + p.d(x) == (u.d(x, 2) + u.d(y, 2)) / reynolds,
    u * v.d(x) + v * v.d(y) + p.d(y) == (v.d(x, 2) + v.d(y, 2)) / reynolds,
    u.d(x) + v.d(y) == 0,
]
walls = [{"x": x.lo}, {"x": x.hi}, {"y": y.lo}, {"y": y.hi}]
constraints = [gap.at(**wall) == 0 for gap in (u - exact[0], v - exact[1]) for wall in walls]
flow = toc.solve(equations, [*constraints, p.at(x=0, y=0) == 0], unknowns=[u, v, p])

xs, ys = np.linspace(x.lo, x.hi, 151), np.linspace(y.lo, y.hi, 201)
error = max(np.abs((found - known).grid(xs, ys)).max() for found, known in zip(flow, exact, strict=True))
print(f"largest error: {error:.1e} at degree {flow[0].report.degree}")

across, up, pressure = (field.grid(xs, ys).T for field in flow)
figure, panel = plt.subplots(figsize=(6, 6.4), layout="constrained")
figure.colorbar(panel.pcolormesh(xs, ys, pressure, cmap="viridis"), label="pressure")
panel.streamplot(xs, ys, across, up, color="white", linewidth=0.8, density=1.4)
panel.set(xlabel="x", ylabel="y", title=f"Kovasznay flow, Re = {reynolds}", aspect="equal")
figure.savefig("kovasznay_flow.png", dpi=130)
print("wrote kovasznay_flow.png")
