"""Where Newton's method starts: the guess, and other states for when that leads nowhere."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.numerics.tensors import Array, resized, tail

_ZERO = _core.Node(0.0)


class Guess:
    """The user's guess, made to meet the constraints. Without one, functions are their interpolants and numbers 1."""

    def __init__(self, problem: Problem, given: Sequence[_core.Node | None], accuracy: float = 1e-3) -> None:
        """The first level is to resolve it to its `accuracy`."""
        self._problem, self._given, self.accuracy = problem, given, accuracy
        self.empty = all(node is None for node in given)
        free = [
            (_ZERO if unknown.places else _core.Node(1.0)) if node is None else node
            for unknown, node in zip(problem.unknowns, given, strict=True)
        ]
        if problem.coupled:
            self.nodes = problem.coupled.lift(free)
        else:
            self.nodes = [u.core(g) if u.core else g for u, g in zip(problem.unknowns, free, strict=True)]

    def state(self, level: Level) -> Array:
        if self.empty and not self._problem.coupled:
            return level.spread(np.array([0.0 if space.sizes else 1.0 for space in level.spaces]))
        state = level.state_of(self.nodes)
        for part, space, given in zip(level.split(state), level.spaces, self._given, strict=True):
            if given is not None and space.bases:  # the constraints would take all of a constant: keep it as a hump
                first = (slice(1),) * part.ndim
                part[first] = space.coordinates(given)[first]
        return state

    def tails(self, level: Level) -> list[float]:
        """How far the level is from resolving the guess, along each axis."""
        tails = [0.0] * len(level.box)
        for space, given in zip(level.spaces, self._given, strict=True):
            if given is not None:
                series = resized(space.interpolated(given), space.full_shape)
                for k in space.sizes:
                    tails[k] = max(tails[k], tail(series, k, float(np.linalg.norm(series))))
        return tails


def alternatives(level: Level, state: Array) -> Iterator[Array]:
    """The state with a hump added to each function, or with its numbers at other sizes."""
    numbers = level.spread(np.array([not space.sizes for space in level.spaces]))
    humps = np.zeros(level.size)
    for part, space, size in zip(level.split(humps), level.spaces, level.magnitudes(state), strict=True):
        if space.sizes:
            part.flat[0] = 1.0
            part.flat[0] = np.copysign(size or 1.0, space.series(part).flat[0])
    if numbers.any():
        yield np.where(numbers, 0.0, state)
    yield state + humps
    yield state - humps
    if numbers.any():
        for factor in (10.0, 0.1, -1.0, 1e3, 1e-3):
            yield np.where(numbers, factor * state, state + 0.1 * humps)
    yield state + 0.1 * humps
    yield state + 10 * humps


def held(nodes: Sequence[_core.Node], axis: _core.Node, end: float, forward: bool) -> list[_core.Node]:
    """The fields, kept past `end` at the values that they have there."""
    return _core.replaced(nodes, [axis], [_core.apply("minimum" if forward else "maximum", [axis, _core.Node(end)])])
