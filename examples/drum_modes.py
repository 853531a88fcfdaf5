"""The first ten modes of a square drum. Its eigenvalues are pi^2 (m^2 + n^2), most of them twice."""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, lam = toc.unknown(x, y), toc.unknown(name="lam")
rim = [u.at(x=0) == 0, u.at(x=1) == 0, u.at(y=0) == 0, u.at(y=1) == 0]
values, modes = toc.eigs(-u.d(x, 2) - u.d(y, 2) == lam * u, rim, eigenvalue=lam, k=10)

exact = np.pi**2 * np.sort([m * m + n * n for m in range(1, 6) for n in range(1, 6)])[:10]
print(f"largest relative error: {np.abs(values / exact - 1).max():.1e}")

line = np.linspace(0, 1, 101)
figure, panels = plt.subplots(2, 5, figsize=(12, 5.4), layout="constrained")
for panel, value, mode in zip(panels.flat, values, modes, strict=True):
    panel.pcolormesh(line, line, mode.grid(line, line).T, cmap="RdBu_r", vmin=-2.5, vmax=2.5)
    panel.set(title=rf"$\lambda = {value / np.pi**2:.6g}\,\pi^2$", xticks=[], yticks=[], aspect="equal")
figure.savefig("drum_modes.png", dpi=130)
print("wrote drum_modes.png")
