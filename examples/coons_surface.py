"""Two surfaces through the same four edges: the Coons surface, and another one from a free function.

The data and the free function are those of Mortari and Leake, "The Tensor Theory of Connections".
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
c = np.sin(3 * x - np.pi / 4) * np.cos(4 * y + np.pi / 3)
ce = toc.ConstrainedExpression(
    [u.at(x=0) == c.at(x=0), u.at(x=1) == c.at(x=1), u.at(y=0) == c.at(y=0), u.at(y=1) == c.at(y=1)]
)
coons = ce(0)
surface = ce(np.cos(4 * np.pi * x) * np.sin(6 * np.pi * y) / 3 - x**2 * np.cos(2 * np.pi * y))

t = np.linspace(0, 1, 121)
zero, one = np.zeros_like(t), np.ones_like(t)
edges = [(zero, t), (one, t), (t, zero), (t, one)]
error = max(np.abs(surface(*edge) - c(*edge)).max() for edge in edges)
print(f"largest constraint error: {error:.1e}")

points = np.random.default_rng(0).random((5_000_000, 2))
start = time.perf_counter()
surface(points)
print(f"speed: {len(points) / (time.perf_counter() - start) / 1e6:.0f} million points per second")

figure, panels = plt.subplots(1, 2, figsize=(11, 5), subplot_kw={"projection": "3d", "computed_zorder": False})
titles = ["Coons surface: g = 0", r"ToC surface: $g = \frac{1}{3}\cos 4\pi x\,\sin 6\pi y - x^2 \cos 2\pi y$"]
for panel, f, title in zip(panels, [coons, surface], titles, strict=True):
    panel.plot_surface(*np.meshgrid(t, t, indexing="ij"), f.grid(t, t), cmap="viridis", rcount=121, ccount=121)
    for edge in edges:
        panel.plot(*edge, c(*edge), color="crimson", linewidth=2)
    panel.set(title=title, xlabel="x", ylabel="y", zlim=(-1, 1))
    panel.view_init(elev=35, azim=-55)
figure.tight_layout()
figure.savefig("coons_surface.png", dpi=130)
print("wrote coons_surface.png")
