"""Ranks merge the factor of the largest fit, which passes 2 GiB. `make portability CHECKS=messages` runs this."""

import numpy as np
from mpi4py import MPI

from tensortoc._fit.least_squares import MOST_UNKNOWNS
from tensortoc._fit.ranks import Ranks

comm, shape = MPI.COMM_WORLD, (MOST_UNKNOWNS + 1,) * 2
total = Ranks(comm).merged(lambda: np.full(shape, comm.rank + 1.0), np.ndarray.__iadd__)
assert total.nbytes > 2**31 and total.min() == total.max() == comm.size * (comm.size + 1) / 2
