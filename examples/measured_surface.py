"""A roof whose four edges and one mast are fixed, fitted to noisy survey points."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import CenteredNorm

import tensortoc as toc

x, y = toc.axes(x=(0, 12), y=(0, 8))
u = toc.unknown(x, y)

# Three edges lie on the ground. The fourth is an arch, known from a table.
stations, heights = [0, 1.5, 3, 4, 5, 6.5, 8], [0, 1.2, 1.9, 2.0, 1.9, 1.2, 0]
arch = toc.sampled(heights, (y, stations))
ce = toc.ConstrainedExpression(
    [u.at(x=0) == arch, u.at(x=12) == 0, u.at(y=0) == 0, u.at(y=8) == 0, u.at(x=7, y=4) == 3.5]
)

# A made-up roof stands in for the real one, and is measured by a fine and a coarse instrument.
roof = ce(2.5 * np.exp(-((x - 7) ** 2 + (y - 4) ** 2) / 6))
rng = np.random.default_rng(0)
points = rng.uniform(0, (12, 8), (1500, 2))
deviations = rng.choice([0.05, 0.3], len(points))
values = roof(points) + deviations * rng.standard_normal(len(points))

f = toc.fit(ce, points, values, degree=14, weights=deviations**-2, smoothing=1e-3)
xs, ys = np.linspace(0, 12, 97), np.linspace(0, 8, 65)
error = (f - roof).grid(xs, ys)
print(f.report)
print(f"largest constraint error: {max(ce.check(f)):.1e}; largest error of the surface: {np.abs(error).max():.3f}")

figure = plt.figure(figsize=(12, 4.6), layout="constrained")
view = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
view.plot_surface(*np.meshgrid(xs, ys, indexing="ij"), f.grid(xs, ys), cmap="viridis", rcount=97, ccount=65)
view.scatter(*points.T, values, s=1, color="black", alpha=0.4)
for edge in np.broadcast_arrays(0, ys), np.broadcast_arrays(xs, 0):
    view.plot(*edge, f(*edge), color="crimson", linewidth=2)
view.scatter(7, 4, 3.5, color="crimson")
view.set(title="The fit and the measurements", xlabel="x", ylabel="y", box_aspect=(12, 8, 5))
view.view_init(elev=28, azim=-125)
plan = figure.add_subplot(1, 2, 2)
image = plan.pcolormesh(xs, ys, error.T, cmap="RdBu_r", norm=CenteredNorm())
plan.plot(7, 4, "o", color="crimson")
plan.set(title="Error: zero on the edges and at the mast", xlabel="x", ylabel="y", aspect="equal")
figure.colorbar(image, shrink=0.7)
figure.savefig("measured_surface.png", dpi=130)
print("wrote measured_surface.png")
