"""The engines. Each is imported only when it is used, and its driver with it."""

from importlib import import_module

from app.ingest.databases.address import Address
from app.ingest.databases.engines.base import Engine
from app.ingest.databases.errors import SourceError

_CLASSES = {
    "postgresql": ("postgres", "Postgres"),
    "mysql": ("mysql", "MySQL"),
    "sqlite": ("sqlite", "SQLite"),
    "duckdb": ("duck", "DuckDB"),
    "spark": ("spark", "Spark"),
}
_EXTRAS = {"pymysql": "mysql", "pyspark": "spark"}


def engine_for(address: Address) -> Engine:
    """Not yet connected."""
    module, name = _CLASSES[address.engine]
    try:
        made: Engine = getattr(import_module(f"{__name__}.{module}"), name)(address)
    except ModuleNotFoundError as error:
        driver = (error.name or "").partition(".")[0]
        if driver not in _EXTRAS:
            raise
        raise SourceError(
            f"Reading from {name} needs the driver {driver}. "
            f"Install it: pip install 'halfspace[{_EXTRAS[driver]}]'"
        ) from None
    return made
