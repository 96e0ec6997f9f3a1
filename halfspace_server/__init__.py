"""Starts the `halfspace` command with Halfspace's own code.

Many projects have a package called `app` or `migrations`, and put it on `PYTHONPATH`. This package
has a name that they will not, and knows where its siblings are.
"""

import os
import sys
from importlib.machinery import PathFinder

_PACKAGES = ("app", "halfspace", "mechanism", "migrations")
_HOME = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CLIENT_IN_A_CHECKOUT = os.path.join(_HOME, "client", "src")


def main() -> None:
    # Workers are handed this path, so it holds for them too. The sort is stable.
    sys.path.sort(key=_shadows_us)
    from app.cli import main as command

    command.main()


def _shadows_us(entry: str) -> bool:
    if os.path.realpath(entry) in map(os.path.realpath, (_HOME, _CLIENT_IN_A_CHECKOUT)):
        return False
    found = (PathFinder.find_spec(name, [entry]) for name in _PACKAGES)
    # A folder without __init__.py has no origin, and gives way to a real package by itself.
    return any(spec is not None and spec.origin is not None for spec in found)
