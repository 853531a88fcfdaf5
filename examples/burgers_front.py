"""A sine wave steepens into a front under the viscous Burgers equation, solved over space and time at once."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ive

import tensortoc as toc

viscosity = 0.03
x, t = toc.axes(x=(-1, 1), t=(0, 1))
u = toc.unknown(x, t)
solution = toc.solve(
    u.d(t) + u * u.d(x) == viscosity * u.d(x, 2),
    [u.at(x=-1) == 0, u.at(x=1) == 0, u.at(t=0) == -np.sin(np.pi * x)],
    tol=1e-4,
)
print(f"{solution.report.method} at degree {solution.report.degree}")

# Cole and Hopf's solution, as a Fourier series.
terms = (
    (2 - (n == 0))
    * ive(n, -1 / (2 * np.pi * viscosity))
    * np.cos(n * np.pi * x)
    * np.exp(-viscosity * (n * np.pi) ** 2 * t)
    for n in range(40)
)
exact = -2 * viscosity * np.log(sum(terms)).d(x)
xs, ts = np.linspace(-1, 1, 401), np.linspace(0, 1, 201)
print(f"largest error: {np.abs((solution - exact).grid(xs, ts)).max():.1e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
figure.colorbar(left.pcolormesh(xs, ts, solution.grid(xs, ts).T, cmap="RdBu_r"), label="u")
left.set(xlabel="x", ylabel="t", title=rf"$u_t + u\,u_x = {viscosity}\,u_{{xx}}$")
for time in (0, 0.2, 0.4, 0.7, 1):
    right.plot(xs, solution(xs, time), label=f"t = {time}")
right.set(xlabel="x", ylabel="u")
right.legend()
figure.savefig("burgers_front.png", dpi=130)
print("wrote burgers_front.png")
