"""What the walk's inner loop compiles to on this processor."""

import platform
import re
from collections import Counter
from typing import Any

import numba
import numpy as np

from mechanism.kernels.bitsets import packed
from mechanism.model import walk
from mechanism.model.polytope import Polytope

_X86 = re.compile(r"^\s+v?(?:add|sub|mul|min|max|fn?m(?:add|sub)\d+)([ps])s\s.*%([xyz]mm)", re.M)
_ARM = re.compile(r"^\s+f(?:add|sub|mul|min|max|ml[as]|cmg[et])(\.4s\s|\s+v\d+\.4s|\s+s\d)", re.M)
_BITS = {"xmm": 128, "ymm": 256, "zmm": 512}


def count(assembly: str) -> dict[str, int]:
    """The instructions of float32 arithmetic, by their width."""
    widths = [
        f"packed {_BITS[register]}-bit" if kind == "p" else "scalar"
        for kind, register in _X86.findall(assembly)
    ]
    widths += ["packed 128-bit" if "4s" in form else "scalar" for form in _ARM.findall(assembly)]
    return {"scalar": 0, **Counter(widths)}


def instructions() -> dict[str, Any]:
    polytope = Polytope.of(2, packed(np.array([[True, False]])), np.zeros(1), np.ones(1))
    walk.Walk(polytope, np.random.default_rng(0)).advance()
    # A kernel from the disk cache has no assembly to show, so it is compiled again.
    cached: Any = walk._sweep
    fresh = numba.njit(nogil=True, error_model="numpy")(cached.py_func)
    fresh.compile(cached.signatures[0])
    return {"machine": platform.machine(), "counts": count(fresh.inspect_asm(fresh.signatures[0]))}


def report(result: dict[str, Any]) -> str:
    counts = ", ".join(f"{number} {kind}" for kind, number in sorted(result["counts"].items()))
    return f"Instructions of float32 arithmetic in the kernel ({result['machine']}): {counts}."
