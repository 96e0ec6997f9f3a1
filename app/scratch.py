"""Temporary room for private cells, which a killed process does not leave behind."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = "halfspace-private-"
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
        # A folder is claimed before anything is put into it.
        with suppress(OSError):
            if any(stale.iterdir()):
                with _claimed(stale) as ours:
                    if ours:
                        shutil.rmtree(stale)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as name,
        _claimed(Path(name), wait=True),
    ):
        command = [sys.executable, "-I", "-S", "-c", _CLEANER, name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as cleaner:
            try:
                yield Path(name)
            finally:
                cleaner.kill()  # A forked child may still hold its pipe open.


@contextmanager
def _claimed(folder: Path, wait: bool = False) -> Iterator[bool]:
    """Lock the folder for as long as this process lives. Windows cannot lock one."""
    if sys.platform == "win32":
        yield False
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            yield True
        finally:
            os.close(descriptor)
