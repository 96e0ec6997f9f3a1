import os
import subprocess
import sys
from pathlib import Path

# Forked workers inherit the broken application, and need import nothing.
PROGRAM = """
import multiprocessing, uvicorn._subprocess
from app import server
from app.cli.main import main
uvicorn._subprocess.spawn = multiprocessing.get_context("fork")
server._application = lambda settings: 1 / 0
main()
"""


def test_workers_that_never_start_end_the_command_with_a_failure(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, "serve", "--port=0", "--workers=2"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"HALFSPACE_DATABASE_URL": f"sqlite:///{tmp_path}/a.db"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 2 and "a worker could not start" in done.stderr
