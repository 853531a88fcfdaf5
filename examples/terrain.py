"""Real terrain: a void filled from its measured edges, and the whole tile fitted with one edge held exactly."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook
from matplotlib.colors import CenteredNorm, LightSource

import tensortoc as toc

tile = cbook.get_sample_data("jacksboro_fault_dem.npz")
heights = tile["elevation"][::-1].T.astype(float)  # in metres, from west to east and from south to north
west, south = float(tile["xmin"]), float(min(tile["ymin"], tile["ymax"]))
lons = west + tile["dx"] * (0.5 + np.arange(heights.shape[0]))
lats = south + tile["dy"] * (0.5 + np.arange(heights.shape[1]))

# Pretend that a block was never measured, and fill it from the four lines around it.
block = np.s_[150:191, 120:161]
xs, ys, truth = lons[block[0]], lats[block[1]], heights[block]
x, y = toc.axes(x=(xs[0], xs[-1]), y=(ys[0], ys[-1]))
u = toc.unknown(x, y)
rim = toc.ConstrainedExpression(
    [u.at(x=xs[end]) == toc.sampled(truth[end], (y, ys)) for end in (0, -1)]
    + [u.at(y=ys[end]) == toc.sampled(truth[:, end], (x, xs)) for end in (0, -1)]
)
patched = heights.copy()
patched[block] = rim().grid(xs, ys)
miss = np.sqrt(np.mean((patched[block] - truth) ** 2))
print(
    f"void: edges met to {max(rim.check(rim())):.1e} m; inside, off by {miss:.0f} m in {np.ptp(truth):.0f} m of relief"
)

# Fit the whole tile. Its western edge keeps every measured height, so that it would join the next tile exactly.
lon, lat = toc.axes(lon=(lons[0], lons[-1]), lat=(lats[0], lats[-1]))
seam = toc.ConstrainedExpression([toc.unknown(lon, lat).at(lon=lons[0]) == toc.sampled(heights[0], (lat, lats))])
points = np.stack(np.meshgrid(lons, lats, indexing="ij"), axis=-1)
f = toc.fit(seam, points, heights, basis="spline", pieces=150)
fitted = f.grid(lons, lats)
print(f"fit: {f.report.points} points, {f.report.unknowns} coefficients, scatter {f.report.residual:.2f} m")
print(f"western edge met to {np.abs(fitted[0] - heights[0]).max():.1e} m")


def show(panel, values, part, title):
    picture = values[part].T[::-1]
    shaded = LightSource().shade(picture, plt.cm.gist_earth, blend_mode="soft", vmin=0, vmax=1100, dx=75, dy=93)
    panel.imshow(shaded, extent=(*lons[part[0]][[0, -1]], *lats[part[1]][[0, -1]]))
    panel.set(title=title, xlabel="longitude", ylabel="latitude")
    panel.locator_params(nbins=4)


figure, panels = plt.subplots(2, 2, figsize=(10.5, 9), layout="constrained")
for panel, values, title in zip(panels[0], (heights, patched), ("Measured", "Filled from four edges"), strict=True):
    show(panel, values, np.s_[120:221, 98:183], title)
    panel.plot(xs[[0, -1, -1, 0, 0]], ys[[0, 0, -1, -1, 0]], color="crimson", linewidth=1)
show(panels[1, 0], fitted, np.s_[:, :], "The fit on 150 x 150 pieces")
image = panels[1, 1].pcolormesh(lons, lats, (fitted - heights).T, cmap="RdBu_r", norm=CenteredNorm(halfrange=20))
panels[1, 1].set(title="Its error: zero on the western edge", xlabel="longitude", aspect="equal")
panels[1, 1].locator_params(nbins=4)
figure.colorbar(image, shrink=0.7, label="metres")
figure.savefig("terrain.png", dpi=110)
print("wrote terrain.png")
