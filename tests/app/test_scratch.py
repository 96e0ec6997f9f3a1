"""A process that is killed leaves no private cells in the temporary folder."""

import os
import subprocess
import sys
import tempfile

import pytest

from app.scratch import private_file, private_folder

LOAD = """
import os, signal
from app.scratch import private_file, private_folder
with private_file() as file, private_folder() as folder:
    file.write_text("cells")
    (folder / "spill").write_text("cells")
    print("written", flush=True)
    os.killpg(0, signal.SIGKILL)
"""


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


def test_a_killed_load_leaves_nothing(temporary):
    # The output ends only when the cleaner, which inherits it, has ended too.
    load = subprocess.run(
        [sys.executable, "-c", LOAD],
        env=os.environ | {"TMPDIR": str(temporary)},
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    assert (load.stdout, load.returncode) == (b"written\n", -9)
    assert not list(temporary.iterdir())


def test_the_next_load_removes_what_a_power_cut_left_and_nothing_in_use(temporary):
    with private_folder() as busy:
        (busy / "spill").write_text("cells")
        left = busy.with_name(f"{busy.name}-left")
        left.mkdir()
        (left / "spill").write_text("cells")
        with private_folder():
            assert ((busy / "spill").exists(), left.exists()) == (True, False)
    assert not list(temporary.iterdir())


def test_a_folder_may_lie_on_another_disk(tmp_path):
    with private_folder(str(tmp_path)) as folder:
        assert list(tmp_path.iterdir()) == [folder]
    assert not list(tmp_path.iterdir())


def test_another_process_can_read_a_private_file(temporary):
    with private_file() as path:
        path.write_text("cells")
        reader = [sys.executable, "-c", "import sys; print(open(sys.argv[1]).read())", path]
        assert subprocess.check_output(reader, text=True) == "cells\n"
    assert not list(temporary.iterdir())
