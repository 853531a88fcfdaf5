"""Optimal control with a free final time: move a mass from rest to rest, at the least w T + integral of a^2 / 2.

With t = T s, the duration T is an unknown number in Pontryagin's equations. The Hamiltonian's vanishing at the end is
the nonlinear condition that fixes it. Over a unit distance, T^4 = 18 / w.
"""

import matplotlib.pyplot as plt
import numpy as np

import tensortoc as toc

(s,) = toc.axes(s=(0, 1))
x, v, p, q = (toc.unknown(s, name=name) for name in "xvpq")  # position, speed, and their costates
T = toc.unknown(name="T")
equations = [x.d(s) == T * v, v.d(s) == -T * q, p.d(s) == 0, q.d(s) == -T * p]
ends = [x.at(s=0) == 0, v.at(s=0) == 0, x.at(s=1) == 1, v.at(s=1) == 0]

figure, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
share = np.linspace(0, 1, 101)
for weight in (0.25, 1, 4):
    hamiltonian = weight + p * v - q**2 / 2
    position, speed, _, costate, duration = toc.solve(
        equations, [*ends, hamiltonian.at(s=1) == 0], unknowns=[x, v, p, q, T], guess=[s, None, None, None, 2]
    )
    print(f"w = {weight}: T = {float(duration):.12f}, error {abs(float(duration) - (18 / weight) ** 0.25):.1e}")
    for panel, field in zip(panels, [position, speed, -costate], strict=True):
        panel.plot(float(duration) * share, field(share), label=f"w = {weight}")

for panel, title in zip(panels, ["position", "speed", "control"], strict=True):
    panel.set(xlabel="t", title=title)
panels[0].legend()
figure.savefig("free_final_time.png", dpi=130)
print("wrote free_final_time.png")
