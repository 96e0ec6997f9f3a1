"""ReadStat in a process of its own, since a damaged file can crash it.

That process runs this file as a script, so it imports nothing of the project.
"""

import pickle
import re
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, Literal

Outcome = tuple[dict[str, Any], SimpleNamespace] | Literal["encoding", "damaged"]


class ReadStat:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def read(self, suffix: str, path: str, settings: dict[str, Any]) -> Outcome:
        """A file's columns and metadata, or what is wrong with it."""
        if self._process is None:
            # Without -P, this folder's modules would hide the standard library's.
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=1 << 16,
            )
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump((suffix, path, settings), self._process.stdin)
            self._process.stdin.flush()
            outcome: Outcome = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            return "damaged"
        return outcome

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()


def read_here(suffix: str, path: str, settings: dict[str, Any]) -> Outcome:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{suffix}")
    try:
        columns, meta = read(
            path, output_format="dict", disable_datetime_conversion=True, **settings
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
        about_text = isinstance(error, UnicodeError) or re.search(
            "encoding|character set", str(error)
        )
        return "encoding" if about_text else "damaged"
    return columns, SimpleNamespace(**vars(meta))


if __name__ == "__main__":
    with suppress(EOFError):
        while True:
            pickle.dump(read_here(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()
