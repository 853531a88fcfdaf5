"""u_t + u u_x = factor times a derivative, in Dedalus. It saves the last state, and the time that it took."""

import sys
import time

import dedalus.public as d3
import numpy as np

factor, order, end, phase, count, steps = map(float, sys.argv[1:7])
begun = time.perf_counter()
x = d3.Coordinate("x")
distributor, basis = d3.Distributor(x, dtype=float), d3.RealFourier(x, size=int(count), bounds=(0, 2))
u = highest = distributor.Field(bases=basis)
for _ in range(int(order)):
    highest = d3.Differentiate(highest, x)
problem = d3.IVP([u])
problem.add_equation((d3.TimeDerivative(u) - factor * highest, -0.5 * d3.Differentiate(u * u, x)))
u["g"] = np.cos(np.pi * distributor.local_grid(basis) + phase)
solver = problem.build_solver(d3.RK443)
for _ in range(int(steps)):
    solver.step(end / steps)
np.savez(sys.argv[7], values=u["g"], seconds=time.perf_counter() - begun)
