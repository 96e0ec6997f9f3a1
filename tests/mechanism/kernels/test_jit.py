import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from numba.extending import is_jitted

import mechanism

ROOT = Path(__file__).parents[3]
FILES = {
    "__init__": "",
    "constants": "FACTOR = 2",
    "inner": """
from mechanism.kernels.jit import kernel
from .constants import FACTOR
@kernel
def scale(x):
    return FACTOR * x
""",
    "outer": """
from mechanism.kernels.jit import kernel
from toy import inner
@kernel
def run(x):
    return inner.scale(x) + 1
""",
    "unrelated": "",
}
PROGRAM = "from toy.outer import run; print(run(10), sum(run.stats.cache_hits.values()))"


def test_a_kernel_is_compiled_again_when_a_file_that_it_uses_changes(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)

    def result_and_hits():
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert result_and_hits() == ["21", "0"]
    (package / "unrelated.py").write_text("CHANGED = True")
    assert result_and_hits() == ["21", "1"]
    (package / "constants.py").write_text("FACTOR = 3")
    assert result_and_hits() == ["31", "0"]


def test_every_kernel_has_a_cache():
    found = pkgutil.walk_packages(mechanism.__path__, "mechanism.")
    ours = [import_module(each.name) for each in found]
    kernels = [each for module in ours for each in vars(module).values() if is_jitted(each)]
    assert kernels and [each for each in kernels if each.stats.cache_path is None] == []
