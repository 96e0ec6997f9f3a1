"""A line that says how far long work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float | None], None]
"""Takes what is being done, and the share of it that is done, if that is known."""

_QUIET_SECONDS, _REDRAW_SECONDS = 1.0, 0.2


@contextmanager
def reporting(progress: bool | Report) -> Iterator[Report]:
    """With True, draws on stderr in a terminal or a notebook, once the work has taken a second."""
    if callable(progress):
        yield progress
        return
    watched = progress and sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    due, drawn = time.monotonic() + _QUIET_SECONDS, 0

    def draw(task: str, done: float | None) -> None:
        nonlocal due, drawn
        if watched and time.monotonic() >= due:
            line = f"{task} ..." if done is None else f"{task}: {done:.0%}"
            due, drawn = time.monotonic() + _REDRAW_SECONDS, max(drawn, len(line))
            print(f"\r{line:{drawn}}", end="", file=sys.stderr, flush=True)

    try:
        yield draw
    finally:
        if drawn:
            print(f"\r{'':{drawn}}\r", end="", file=sys.stderr, flush=True)
