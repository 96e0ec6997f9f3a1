"""Temporary room for private cells, which a killed process does not leave behind."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import portalocker

_PREFIX, _LOCK = "halfspace-private-", "in-use.lock"
_CLEANER = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def private_file() -> Iterator[Path]:
    """An empty file, to be opened by its path. On Linux it has no name in any folder."""
    descriptors = Path(f"/proc/{os.getpid()}/fd")
    if descriptors.is_dir():
        with tempfile.TemporaryFile() as file:
            yield descriptors / str(file.fileno())
    else:
        with private_folder() as folder:
            (folder / "file").touch()
            yield folder / "file"


@contextmanager
def private_folder(parent: str | None = None) -> Iterator[Path]:
    """For a library that makes files of its own: in `parent`, or the system's temporary folder.

    A second process removes the folder when this one ends, in whatever way. If both die at once, as
    in a power cut, the next call removes it.
    """
    for stale in Path(parent or tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        # A folder is locked before anything else is put into it.
        with suppress(OSError, portalocker.AlreadyLocked):
            if any(path.name != _LOCK for path in stale.iterdir()):
                with portalocker.Lock(stale / _LOCK, timeout=0):
                    shutil.rmtree(stale, ignore_errors=True)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as name,
        portalocker.Lock(Path(name, _LOCK)),
    ):
        command = [sys.executable, "-I", "-S", "-c", _CLEANER, name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as cleaner:
            try:
                yield Path(name)
            finally:
                cleaner.kill()  # A forked child may still hold its pipe open.
