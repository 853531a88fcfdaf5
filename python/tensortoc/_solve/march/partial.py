"""The march of partial differential equations: the grid of each slab, and the global error.

A slab is as wide, and its grid as coarse, as the last coefficients allow. They do not certify the answer. A second
solution does that, which has more points along every axis, and its own state throughout.
"""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import LimitError
from tensortoc._solve.adapt.drift import drifts
from tensortoc._solve.adapt.marking import NOISE
from tensortoc._solve.adapt.pieces import DEFAULT_TOL
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.numerics.tensors import Array

from . import judge, run
from .axes import Cuts, Grid, Waves, moved
from .first_grid import MOST_WAVES, plan
from .pace import Pace
from .record import Record
from .run import Run, Splines
from .track import TINY, Slab, Track, natural_scales

MOST_UNKNOWNS, _MOST_POINTS = 2_000_000, 20_000  # of one slab, and along one of its axes
_FEW_UNKNOWNS = 40_000  # with two axes of pieces, more are quicker solved at all times at once
_FINEST = 1e-13  # a slab's tolerance
_TRIES = 2  # finer tolerances that may bring no gain
_DISTANCE_MARGIN, _TAIL_MARGIN = 3.0, 2.0
_RICHER_STAGES = 2
_TIME_FIRST = 30  # a slab whose tail along time is this much the larger is narrowed before its grid is refined
_MOST_NOISE = 3e-12  # a relative tail that stalls below this is rounding error
_LOST = 0.1  # a relative error that leaves no digit
_RUNAWAY = 1e-4  # a relative tail at which the narrowest slab or piece has lost the solution
_MOST_FAILURES = 12  # of the iteration, after which the coefficients vary too much for waves
_MERGED, _SOON = 0.03, 0.5  # shares of the tolerance: for a merged piece, and for one that is halved in advance
_SMALL, _ROUNDED = 1e-2, 1e-13  # beside its natural scale, an unknown's own size counts only so far, and is rounding
_PACE_SLABS, _HOPELESS = 60, 3  # over which the pace is measured, and the limits that it may then call for


class PartialRun(Run):
    """It ends early once its error passes `most_error`. If it is `impatient`, so it does where it only crawls."""

    def __init__(
        self,
        evolution: Evolution,
        guess: Sequence[_core.Node],
        local: float,
        most_error: float,
        impatient: bool,
        budget: WorkBudget,
    ) -> None:
        super().__init__(evolution, budget)
        self._local, self._most_error, self._impatient = local, most_error, impatient
        self._plan, self._record = plan(evolution, local), Record(evolution, local)
        self._track = Track(evolution, guess, self._plan.grid, self._plan.stages, budget)
        self._richer = Track(evolution, guess, self._enriched({}, {}), self._plan.stages + _RICHER_STAGES, budget)
        self._times, self._errors, count = array("d", self._plan.stops[:1]), array("d"), len(evolution.orders)
        self._peaks, self._expected, self._natural, self._lost, self._apart = np.zeros((5, count))
        self._misses, self._terms = np.zeros((2, len(evolution.rows)))
        self._pace, self._noise = Pace(self._plan.stops, self._plan.stages), NOISE / 4
        self._survey()
        self._run()
        errors = np.reshape(self._errors, (-1, count))
        # An unknown that is zero comes out as its error, and is judged by the size at which it would matter.
        zero = self._peaks < np.maximum(
            np.minimum(10 * self._apart, 10 * local * self._natural), _ROUNDED * self._natural
        )
        peaks = np.where(zero & evolution.cold, self._natural, self._peaks)
        peaks = np.maximum(evolution.model.problem.shared(peaks), TINY)
        self.times, self.errors = np.array(self._times), np.where(errors > 0, errors / peaks, 0.0).max(axis=1)
        self.rough = bool((self._lost > self.errors.max(initial=0.0) * peaks / 10).any())
        budget.say(
            f"{len(errors):,} slabs of {self._plan.stages} points: {self.status}, estimated error {self.error:.1e}"
        )

    def _enriched(self, old: Grid, richer: Grid) -> Grid:
        return {k: richer[k] if own is old.get(k) else own.richer() for k, own in self._track.grid.items()}

    def _scales(self, peaks: Array | float = 0.0) -> Array:
        sizes = np.maximum(np.maximum(self._peaks, peaks), np.maximum(self._expected, _SMALL * self._natural))
        return self.evolution.model.problem.shared(sizes)

    def _survey(self) -> None:
        """Wide slabs show the size that an unknown will have which starts at zero, and any that is not fixed."""
        track, model, time = self._track, self.evolution.model, self.evolution.axis
        zero = np.array([own.size > 0 and not own.take([0], time).any() for own in track.state])
        driven = zero.any() and any(model.problem.axis_nodes[time] in node.axes for node in model.profiles)
        first = (self._solved(self._times[0], end) for end in self._pace.trials())
        later = (self._solved(*span) for span in (self._pace.later_trials() if driven else ()))
        for slab in filter(None, itertools.chain([next(filter(None, first), None)], later)):
            self._expected = np.maximum(self._expected, track.peaks(judge.values_of(slab)) / 4 * zero)
            self._damp_ripples(slab)
        if self.status == "running" and 0 in self.evolution.orders and self._track.is_singular():
            self.status = "singular"

    def _damp_ripples(self, slab: Slab) -> None:
        grid = dict(self._track.grid)
        for k, side, rate, order, _ in drifts(
            slab.level, slab.jacobian, np.ones(len(self._peaks)), slab.level.mesh.counts
        ):
            if isinstance(own := grid.get(k), Cuts):
                grid[k] = own.toward_layer(side, rate, order)
        self._move(grid)

    def _solved(self, start: float, end: float) -> Slab | None:
        try:
            level = self._track.level(start, end)
            few = self._impatient and len(level.grid) - len(level.waves) > 1
            longest = max(own.pieces * own.count for own in level.grid.values())
            if level.size <= (_FEW_UNKNOWNS if few else MOST_UNKNOWNS) and longest <= _MOST_POINTS:
                return self._track.solved(level, self._scales(), self._local / 100)
        except LimitError:
            pass
        self.status = "large"
        return None

    def _move(self, grid: Grid) -> bool:
        """Whether that changes anything."""
        old = self._track.grid
        for k, own in grid.items():
            # Along an axis of an odd order, pieces fail where the flow changes its direction.
            dear = own.count > MOST_WAVES or self._pace.failures > _MOST_FAILURES
            if isinstance(own, Waves) and len(grid) == 1 and dear and k not in self._plan.odd:
                even = np.linspace(*own.span, 2 ** math.ceil(math.log2(own.count / 8)) + 1)
                grid = {k: self._plan.pieces[k].as_fine_as(even)}
        grid = {k: own.odd() if k in self._plan.odd and isinstance(own, Cuts) else own for k, own in grid.items()}
        if all(own is old[k] for k, own in grid.items()):
            return False
        self._track.move(grid)
        self._richer.move(self._enriched(old, self._richer.grid))
        return True

    def _advance(self) -> tuple[float, int]:
        self._attempt()
        return self._times[-1], len(self._times) - 1

    def _attempt(self) -> None:
        pace, time = self._pace, self._times[-1]
        if (slab := self._solved(time, end := pace.next_end())) is None:
            return self._fail()
        tails = judge.tails_of(slab)
        if len(self._natural) > 1:
            self._natural = natural_scales(slab.level, slab.jacobian, np.maximum(self._peaks, tails.peaks))
        scales = self._scales(tails.peaks)
        scales = np.maximum(scales, TINY)
        allowed = (self._local + 4 * slab.noise + self._noise) * scales
        in_time = float((tails.time / allowed).max())
        excess = {k: (own / allowed[:, np.newaxis]).max(axis=0) for k, own in tails.pieces.items()}
        in_space = max(float(own.max()) for own in excess.values())
        mesh = slab.level.mesh
        self._budget.say(
            f"  slab to {end:.6g}, {mesh.pieces} pieces of {mesh.counts} points: {slab.steps} steps, tails "
            f"{in_time:.2g} and {in_space:.2g} of those allowed"
        )
        stalled, least = pace.stalls(in_time), min(max(_SOON, 1e-4 * in_space), in_space / 2)
        if stalled and (tail := float((tails.time / scales).max())) < _MOST_NOISE:  # rounding within the formulas
            self._noise = 2 * tail
            return pace.retry(None)
        # A grid that is too coarse for the state leaves a tail along time too, which no narrower slab lowers.
        refine = (stalled and not pace.forced) or (in_space > 1 and (pace.forced or in_time < _TIME_FIRST * in_space))
        if refine and self._move({k: own.refined(excess[k] > least) for k, own in slab.level.grid.items()}):
            return pace.retry(in_time if in_time > max(in_space, 1) and not stalled else None)
        if in_time > 1 and not pace.forced:
            return pace.reject(in_time)
        unresolved = (own.max(axis=1) for k, own in tails.pieces.items() if excess[k].max() > 1)
        lost = sum(unresolved, tails.time * (in_time > 1))
        if not pace.beside_stop and (lost > _RUNAWAY * scales).any():
            self.status = "stuck"
        elif self._accepted(slab, end, tails, scales, lost):
            pace.accept(in_time, slab.steps, lambda: self._track.growth(slab, scales))
            self._track.advance(slab)
            self._follow(slab, excess, allowed)
        else:
            self._fail()
        return None

    def _fail(self) -> None:
        if self._pace.forced and self.status == "running":
            self.status = "stuck"
        self._pace.fail()
        self._move(self._track.grid)

    def _accepted(self, slab: Slab, end: float, tails: judge.Tails, scales: Array, lost: Array) -> bool:
        """False if the richer solution cannot follow."""
        orders, richer = self.evolution.model.orders, self._richer
        like = [moved(own, slab.level.grid, richer.grid, n) for own, n in zip(slab.series, orders, strict=True)]
        try:
            other = richer.solved(richer.level(self._times[-1], end), scales, self._local / 300, like)
        except LimitError:
            other, self.status = None, "large"
        if other is None:
            return False
        richer.advance(other)
        apart = _DISTANCE_MARGIN * judge.distances(like, other)
        own = np.maximum(tails.time, np.max([own.max(axis=1) for own in tails.pieces.values()], axis=0))
        rounded = slab.noise + slab.mismatch + self._local * len(slab.level.waves)
        settled = self._track.settled_by * (bool(self.evolution.bound) and not self._errors)  # both solutions share it
        self._errors.extend(apart + settled + _TAIL_MARGIN * own + rounded * scales)
        self._peaks, self._lost = np.maximum(self._peaks, tails.peaks), np.maximum(self._lost, lost)
        self._apart = np.maximum(self._apart, apart)
        self._misses = np.maximum(self._misses, other.misses[: len(self._misses)])
        self._terms = np.maximum(
            self._terms, [own.gains(len(scales)) @ scales for own in slab.jacobian[: len(self._terms)]]
        )
        self._times.append(end)
        self._record.add(slab.level.grid, slab.series, scales)
        if self.lost_from is None and (apart > _LOST * scales).any():
            self.lost_from = end
        if (settled > 5 * self._local * scales).any():
            self.status = "start"
        elif slab.mismatch > max(1e3 * self._local, 1e-9):
            self.status = "inconsistent"
        elif (apart > 0.8 * self._most_error * scales).any() and not lost.any():
            self.status = "inaccurate"
        elif end == self._plan.stops[-1]:
            self.status = "done"
        elif (size := self._record.size) > run.MOST_COEFFICIENTS:
            self.status = "full"
        elif self._impatient and self._crawls(size):
            self.status = "slow"
        return True

    def _crawls(self, size: int) -> bool:
        """Whether the slabs have stopped widening, at a width that would fill the result long before the end."""
        if len(self._times) <= 2 * _PACE_SLABS:
            return False
        earlier, recent = np.abs(np.diff(self._times[-1 - 2 * _PACE_SLABS :: _PACE_SLABS]))
        slabs = _PACE_SLABS * (1 - self.share(self._times[-1])) * (self.axis.hi - self.axis.lo) / recent
        return bool(recent < 4 * earlier and slabs * size / (len(self._times) - 1) > _HOPELESS * run.MOST_COEFFICIENTS)

    def _follow(self, slab: Slab, excess: dict[int, Array], allowed: Array) -> None:
        """Halves the pieces that will soon be too wide, and merges those that the solution has left behind."""
        grid: Grid = {}
        for k, own in slab.level.grid.items():
            grid[k], marked = own, excess[k] > _SOON
            if isinstance(own, Cuts) and not self._track.is_dear:
                removed = judge.mergeable(slab, k, _MERGED * allowed)
                grid[k], marked = own.without(removed), marked[~removed[1:]]
            grid[k] = grid[k].refined(marked)
        self._move(grid)

    def splines(self) -> Splines:
        size = self._record.size
        return Splines(*self._record.splines(self.times), size)

    def residuals(self) -> Sequence[tuple[float, float]]:
        return list(zip(self._misses.tolist(), self._terms.tolist(), strict=True))


def march(
    evolution: Evolution, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget, impatient: bool
) -> Run:
    """A slab's tolerance falls while that keeps the solution within `tol` for longer. The last run goes to the end."""
    wanted = tol or DEFAULT_TOL
    local, looser, reached, error, tries = max(wanted / 10, _FINEST), None, -1.0, np.inf, _TRIES
    while True:
        hopeful = tries > 0 and local > _FINEST
        found = PartialRun(evolution, guess, local, wanted if hopeful else np.inf, impatient, budget)
        missed = found.status == "done" and found.error > wanted and not found.rough
        if looser and found.status in ("large", "full"):  # the finer one does not fit
            return PartialRun(evolution, guess, looser, np.inf, impatient, budget)
        if not hopeful or not (missed or found.status == "inaccurate"):
            return found
        share = found.share(found.times[-1])
        gained = share > 1.05 * reached or found.error < error / 2
        if missed and not gained:
            return found
        reached, error, tries = max(share, reached), found.error, tries - (not gained)
        # A run that ends early costs little, so it is followed by a small step. A later end suggests errors that grow.
        gain = max(wanted / found.error / 2, 1e-3) if missed else 0.2 if share < 0.02 else max(share / 8, 0.02)
        local, looser = (max(local * min(gain, 0.2), _FINEST), local) if tries else (local, looser)
