"""An O-shaped mesh round a NACA 2412 aerofoil, from its four boundary curves."""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

# Once round the aerofoil, from the trailing edge and over the top. Cosine steps crowd the points at both edges.
angle = np.linspace(0, 2 * np.pi, 121)
chord = (1 + np.cos(angle)) / 2
thickness = 0.6 * (0.2969 * np.sqrt(chord) + np.polyval([-0.1036, 0.2843, -0.3516, -0.1260, 0], chord))
camber = 0.02 * (1 - ((chord - 0.4) / np.where(chord < 0.4, 0.4, 0.6)) ** 2)
aerofoil = np.column_stack([chord, camber + np.sign(np.sin(angle)) * thickness])
far_field = np.column_stack([0.5 + 2 * np.cos(angle), 2 * np.sin(angle)])

# The cut from the trailing edge to the far field is both the first and the last face. Its steps grow outwards.
outwards = np.expm1(4 * np.linspace(0, 1, 33)) / np.expm1(4)
cut = aerofoil[0] + outwards[:, np.newaxis] * (far_field[0] - aerofoil[0])

# With even steps in place of "arclength", the mesh would fold, and a warning would say where.
mesh = toc.transfinite([(aerofoil, far_field), (cut, cut)], spacing="arclength")

a, b = mesh[1:, 1:] - mesh[:-1, :-1], mesh[:-1, 1:] - mesh[1:, :-1]  # the diagonals of each cell
areas = (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) / 2
print(f"{areas.size} cells, with areas from {areas.min():.1e} to {areas.max():.1e}")
assert areas.min() > 0, "the mesh folds"

figure, panels = plt.subplots(1, 2, figsize=(12, 4.6), width_ratios=[1, 1.75], layout="constrained")
for panel in panels:
    for lines in (mesh, mesh.swapaxes(0, 1)):
        panel.plot(lines[..., 0], lines[..., 1], color="steelblue", linewidth=0.5)
    for curve in (aerofoil, far_field, cut):
        panel.plot(*curve.T, color="crimson", linewidth=1.2)
    panel.set_aspect("equal")
panels[0].set_title("The given curves, and the mesh inside them")
panels[1].set(title="Near the aerofoil", xlim=(-0.2, 1.2), ylim=(-0.4, 0.4))
figure.savefig("aerofoil_mesh.png", dpi=130)
print("wrote aerofoil_mesh.png")
