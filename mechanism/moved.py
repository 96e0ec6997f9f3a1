"""Import paths of earlier releases. Each gives the very module that now stands in its place."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOMS = {
    "kernels": "bitsets intrinsics jit",
    "model": "bins centre chains estimator median_estimator planting polytope questions support "
    "tempering walk",
    "planning": "catalogue coin_builder comparison median_planner planner suggestions",
    "privacy": "baselines budget coin loop median noise plan renyi_plan survey table tails",
}

MOVED = {
    f"mechanism.{name}": f"mechanism.{room}.{name}"
    for room, names in _ROOMS.items()
    for name in names.split()
}


class MovedModules(MetaPathFinder, Loader):
    """Stands first in `sys.meta_path`, so that files left by an older install are never loaded."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
