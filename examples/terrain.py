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
spots = np.random.default_rng(0).integers(3, 38, (2, 30))  # a few heights inside it make a better guess
surveyed = toc.fit(rim, {x: xs[spots[0]], y: ys[spots[1]]}, truth[*spots], basis="spline", pieces=20)
views = {"Measured": heights}
for title, fill in ("Filled from its edges", rim()), ("From its edges and 30 heights", surveyed):
    views[title] = heights.copy()
    views[title][block] = fill.grid(xs, ys)
    miss = np.sqrt(np.mean((views[title][block] - truth) ** 2))
    print(f"{title}: edges met to {max(rim.check(fill)):.1e} m, inside to {miss:.0f} m of {np.ptp(truth):.0f} m relief")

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


figure = plt.figure(figsize=(12, 9), layout="constrained")
top, bottom = figure.subfigures(2, height_ratios=(2, 3))
for panel, (title, values) in zip(top.subplots(1, 3), views.items(), strict=True):
    show(panel, values, np.s_[130:211, 106:175], title)
    panel.plot(xs[[0, -1, -1, 0, 0]], ys[[0, 0, -1, -1, 0]], color="crimson", linewidth=1)
panel.plot(xs[spots[0]], ys[spots[1]], ".", color="crimson", markersize=3)
whole, errors = bottom.subplots(1, 2)
show(whole, fitted, np.s_[:, :], "The fit on 150 x 150 pieces")
image = errors.pcolormesh(lons, lats, (fitted - heights).T, cmap="RdBu_r", norm=CenteredNorm(halfrange=20))
errors.set(title="Its error: zero on the western edge", xlabel="longitude", aspect="equal")
errors.locator_params(nbins=4)
bottom.colorbar(image, shrink=0.7, label="metres")
figure.savefig("terrain.png", dpi=110)
print("wrote terrain.png")
