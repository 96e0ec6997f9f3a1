"""Giving freed memory back to the system."""

import ctypes
import sys

import pyarrow


def release_memory() -> None:
    """Reading a file and fitting need far more than serving does, and allocators keep it."""
    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
