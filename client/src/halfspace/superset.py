"""Tells Apache Superset how to group by time, and that rows cannot be read or joined."""

import datetime as dt
from typing import Any, ClassVar

from superset.db_engine_specs.base import BaseEngineSpec

_GRAINS = {"P1D": "day", "P1W": "week", "P1M": "month", "P3M": "quarter", "P1Y": "year"}


class HalfspaceEngineSpec(BaseEngineSpec):  # type: ignore[misc]
    engine = "halfspace"
    engine_name = "Halfspace"
    sqlalchemy_uri_placeholder = "halfspace://:TOKEN@host:8000"
    supports_file_upload = False
    # Superset then finds the top series with a query of its own, and not by joining the rows.
    allows_joins = False

    _time_grain_expressions: ClassVar[dict[str | None, str]] = {None: "{col}"} | {
        grain: f"DATE_TRUNC('{unit}', {{col}})" for grain, unit in _GRAINS.items()
    }

    @classmethod
    def get_column_description_limit_size(cls) -> int:
        return 0

    @classmethod
    def get_datatype(cls, type_code: str) -> str:
        return "DOUBLE" if type_code == "number" else type_code.upper()

    @classmethod
    def convert_dttm(cls, target_type: str, dttm: dt.datetime, db_extra: Any = None) -> str:
        return f"DATE '{dttm.date().isoformat()}'"
