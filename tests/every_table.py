"""Tables with all that version 2 of the file format adds, each beside its values from SciPy alone.

tests/data/version-2.npz holds `saved()`, as the first release of that version wrote it. Never write that file again,
and never change an entry that it holds.
"""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
NODES = np.linspace(0, 1, 11) ** 1.2
WAVE = np.cos(2 * np.pi * NODES)
STEP = np.where(NODES > 0.55, 100, 20)
ROUNDED = np.sin(3 * NODES).astype(np.float32)
VALUES = {
    "periodic": CubicSpline(NODES, WAVE, bc_type="periodic"),
    "monotone": PchipInterpolator(NODES, STEP),
    "float32": CubicSpline(NODES, ROUNDED),
    "slope": CubicSpline(NODES, ROUNDED).derivative(),
}


def saved():
    rounded = toc.sampled(ROUNDED, (y, NODES))
    return {
        "periodic": toc.sampled(WAVE, (y, NODES), periodic=y),
        "monotone": toc.sampled(STEP, (y, NODES), monotone=True),
        "float32": rounded,
        "slope": rounded.d(y),
        "constrained": toc.ConstrainedExpression([u.at(x=0) == rounded, u.d(y).at(y=0) == 3]),
    }
