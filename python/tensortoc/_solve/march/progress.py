"""A bar on the terminal for a run that turns out to be long."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic
from typing import Any

_QUIET_SECONDS = 2.0


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share that is done. It shows nothing without tqdm, or without a terminal."""
    begun, bars = monotonic(), list[Any]()
    with ExitStack() as stack:

        def show(share: float) -> None:
            if not bars and monotonic() - begun >= _QUIET_SECONDS and sys.stderr is not None:
                bars.append(None)
                with suppress(ImportError):
                    from tqdm import tqdm

                    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
                    bar = tqdm(total=1.0, initial=share, desc=label, bar_format=layout, leave=False, disable=None)
                    bars[0] = stack.enter_context(bar)
            if bars and bars[0] is not None and not bars[0].disable:
                bars[0].update(share - bars[0].n)

        yield show
