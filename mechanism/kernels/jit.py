"""How kernels are compiled."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from typing import ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` to run without the GIL, cached on disk where that is possible.

    Numba's `parallel=True` is avoided because it breaks under threads and fork.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no writable cache folder, or no source to key it by
        # Numba watches only a kernel's own file, but compiles in what it uses from others. It
        # files a kernel under its name, so a name that covers those too never finds a stale one.
        function.__qualname__ += f"_{_fingerprint(function.__module__)[:16]}"
        compiled.enable_caching()
    return cast(Callable[P, R], compiled)


def _fingerprint(module: str) -> str:
    """Of this module, `module`, and all of its own package that it imports, however indirectly."""
    digests: dict[str, bytes] = {}
    waiting = [module, __name__]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()


@cache
def _read(name: str) -> tuple[bytes, list[str]]:
    module = sys.modules.get(name)
    if module is None or not (module.__file__ or "").endswith(".py"):
        raise OSError(f"{name} has no source file")
    with open(str(module.__file__), "rb") as file:
        source = file.read()
    root = name.partition(".")[0]
    imported = _imports(ast.parse(source), module.__package__)
    return hashlib.sha256(source).digest(), [n for n in imported if n.partition(".")[0] == root]


def _imports(tree: ast.Module, package: str | None) -> Iterator[str]:
    for statement in tree.body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), package)
            for alias in statement.names:
                yield inner if (inner := f"{origin}.{alias.name}") in sys.modules else origin
