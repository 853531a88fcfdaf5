"""Potential flow round a NACA 2412 aerofoil, solved in physical coordinates on a curved region."""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

ATTACK = np.radians(5)
r, a = toc.axes(r=(0, 4), a=(0, 2 * np.pi))

# Once round the aerofoil, from the trailing edge and over the top.
chord, side = (1 + np.cos(a)) / 2, np.where(a < np.pi, 1, -1)
thickness = 0.6 * (0.2969 * np.cos(a / 2) + side * np.polyval([-0.1036, 0.2843, -0.3516, -0.1260, 0], chord))
camber = 0.02 * (1 - ((chord - 0.4) / np.where(chord < 0.4, 0.4, 0.6)) ** 2)

# Ellipses round the chord, which the aerofoil pushes apart. The outermost is about 14 chords away.
air = toc.Region(x=(1 + np.cosh(r) * np.cos(a)) / 2, y=np.sinh(r) * np.sin(a) / 2 + (camber + thickness) * np.exp(-r))
x, y = air.coordinates

stream, circulation, level = toc.unknown(r, a), toc.unknown(name="circulation"), toc.unknown(name="level")
far = y * np.cos(ATTACK) - x * np.sin(ATTACK) + circulation * np.log(np.hypot(x - 0.25, y)) / (2 * np.pi)
behind = air.locate([1.002, -0.002 * 0.0667])  # on the line that halves the trailing edge
constraints = [
    stream.at(r=0) == 0,
    stream.at(r=4) == (far + level).at(r=4),
    stream.at(a=0) == stream.at(a=2 * np.pi),
    air.normal(stream, a=0) + air.normal(stream, a=2 * np.pi) == 0,
    (stream - far).d(r).at(r=4).integral(a) == 0,  # the far vortex has the aerofoil's circulation
    stream.at(r=behind[0], a=behind[1]) == 0,  # Kutta's condition: the flow leaves the trailing edge smoothly
]
laplace = stream.d(x, 2) + stream.d(y, 2) == 0
flow, strength, _ = toc.solve(laplace, constraints, unknowns=[stream, circulation, level], tol=1e-3)
print(f"lift coefficient {2 * float(strength):.3f}, estimated relative error {flow.report.error:.0e}")

figure, panel = plt.subplots(figsize=(9, 4.6), layout="constrained")
pressure = 1 - flow.d(x) ** 2 - flow.d(y) ** 2
toc.plot(pressure, panel, region=air, resolution=500, cmap="RdBu_r", vmin=-1, vmax=1)
mesh = np.linspace(0, 4, 500), np.linspace(0, 2 * np.pi, 500)
lines = np.arange(-0.8, 0.8, 0.04)
panel.contour(*(own.grid(*mesh) for own in (x, y, flow)), lines, colors="black", linewidths=0.4, linestyles="solid")
panel.set(title="Pressure coefficient and streamlines", xlim=(-0.4, 1.4), ylim=(-0.5, 0.5))
figure.savefig("aerofoil_flow.png", dpi=130)
print("wrote aerofoil_flow.png")
