"""High-water marks: files outside the database that say how far it has been seen to get.

A mark is raised only to what is committed, so a database that is behind one has lost commits.
Each database has a folder of them, named after its secret. That goes wherever a backup goes, and a
fresh database at the same address has another.

A file starts with a line of fixed width, which is written over in place. Under it, a dataset's
mark has JSON that never changes. No mark holds a private value.
"""

import hmac
import json
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from app.settings import SettingsError

REVOCATIONS = "revocations"
"""The name of the one mark that is not a dataset's."""

_SUFFIX = ".mark"
_LINE, _LINE_BYTES = re.compile(rb"(\d{20}) ([01])\n"), 23


class Mark(NamedTuple):
    level: int = 0
    deleted: bool = False


class Marks:
    def __init__(self, state_dir: Path, secret: bytes) -> None:
        self.folder = state_dir / hmac.digest(secret, b"marks", "sha256").hex()[:32]
        self._flushed: dict[str, Mark] = {}

    def require_writable(self) -> None:
        try:
            self._make_folder()
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise SettingsError(
                f"cannot keep the high-water marks in {self.folder.parent}: {error.strerror}; set "
                "HALFSPACE_STATE_DIR to a folder that lasts, and that no restore puts back"
            ) from None

    def read(self, name: str) -> Mark:
        try:
            with open(self._path(name), "rb", buffering=0) as file:
                line = _LINE.fullmatch(file.read(_LINE_BYTES))
        except FileNotFoundError:
            return Mark()
        if line is None:
            raise SettingsError(
                f"the high-water mark {self._path(name)} is damaged; delete it, and if the "
                "database was restored from a backup, run `halfspace restored`"
            )
        return Mark(int(line[1]), line[2] == b"1")

    def read_all(self) -> dict[str, Mark]:
        return {path.stem: self.read(path.stem) for path in self.folder.glob(f"*{_SUFFIX}")}

    def document(self, name: str) -> Any:
        with open(self._path(name), "rb") as file:
            return json.loads(file.read()[_LINE_BYTES:])

    def write(self, name: str, mark: Mark, document: Callable[[], object] = dict) -> None:
        """The caller keeps other writers of this mark out. `document` is for a new one.

        From now on it survives a crash of the process, and after `flush` one of the machine.
        """
        try:
            with open(self._path(name), "r+b", buffering=0) as file:
                file.write(_line(mark))
        except FileNotFoundError:
            self.replace(name, mark, document())

    def replace(self, name: str, mark: Mark, document: object) -> None:
        """The same, with a new document whether or not it has one."""
        self._make_folder()
        draft = self.folder / f"{name}.draft"
        with open(draft, "wb") as new:
            new.write(_line(mark) + json.dumps(document).encode())
            new.flush()
            os.fsync(new.fileno())
        draft.replace(self._path(name))

    def flush(self, marks: dict[str, Mark]) -> None:
        """Put on the disk those of `marks` that have changed since the last call."""
        for name, _ in marks.items() - self._flushed.items():
            with open(self._path(name), "r+b") as file:
                os.fsync(file.fileno())
        self._flushed = marks

    def _make_folder(self) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)

    def _path(self, name: str) -> str:
        return f"{self.folder}{os.sep}{name}{_SUFFIX}"


def _line(mark: Mark) -> bytes:
    return b"%020d %d\n" % mark
