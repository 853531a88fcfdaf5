"""Two shear layers in a periodic, incompressible flow roll up into vortices. One call of `solve` marches it."""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

x, y, t = toc.axes(x=(0, 1), y=(0, 1), t=(0, 1.2))
u, v, p = (toc.unknown(x, y, t, name=name) for name in "uvp")
viscosity = 5e-4

momentum = [
    f.d(t) + u * f.d(x) + v * f.d(y) + p.d(axis) == viscosity * (f.d(x, 2) + f.d(y, 2)) for f, axis in ((u, x), (v, y))
]
periodic = [
    f.at(**{axis.name: 0}) == f.at(**{axis.name: 1}) for axis in (x, y) for f in (u, v, p, u.d(axis), v.d(axis))
]
start = [u.at(t=0) == np.tanh(-4 * np.cos(2 * np.pi * y)), v.at(t=0) == 0.05 * np.sin(2 * np.pi * x)]

across, up, _ = toc.solve(
    [*momentum, u.d(x) + v.d(y) == 0],
    [*periodic, *start, p.integral(x).integral(y) == 0],
    unknowns=[u, v, p],
    tol=1e-3,
)
report = across.report
print(f"{len(report.pieces[2]) - 1} slabs, estimated error {report.error:.1e}")

vorticity, side, times = up.d(x) - across.d(y), np.linspace(0, 1, 300), [0, 0.6, 0.9, 1.2]
frames = vorticity.grid(side, side, times)
figure, panels = plt.subplots(1, len(times), figsize=(12, 3.3), layout="constrained")
for k, (panel, time) in enumerate(zip(panels, times, strict=True)):
    panel.imshow(frames[:, :, k].T, origin="lower", cmap="RdBu_r", vmin=-25, vmax=25)
    panel.set(title=f"vorticity at t = {time}", xticks=[], yticks=[])
figure.savefig("shear_layer.png", dpi=100)
print("wrote shear_layer.png")
