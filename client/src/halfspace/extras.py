"""Libraries that the client uses only where they are installed."""

from importlib import import_module
from typing import Any


def need(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"This needs {package}. To install it: pip install {package}", name=package
        ) from None
