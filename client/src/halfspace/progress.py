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
    """With True, draws on stderr in a terminal or a notebook.

    A share is drawn once the work has taken a second. A step of unknown length is drawn at once,
    since no further report may come.
    """
    if callable(progress):
        yield progress
        return
    watched = progress and sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    due, drawn = time.monotonic() + _QUIET_SECONDS, ""

    def draw(task: str, done: float | None) -> None:
        nonlocal due, drawn
        line = f"{task} ..." if done is None else f"{task}: {done:.0%}"
        if watched and line != drawn and (done is None or time.monotonic() >= due):
            print(f"\r{line:{len(drawn)}}", end="", file=sys.stderr, flush=True)
            due, drawn = time.monotonic() + _REDRAW_SECONDS, line

    try:
        yield draw
    finally:
        if drawn:
            print(f"\r{'':{len(drawn)}}\r", end="", file=sys.stderr, flush=True)
