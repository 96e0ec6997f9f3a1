"""Spark, through PySpark: on this machine, on a cluster, or over Spark Connect."""

import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from app.sources.engines.base import BATCH_ROWS, Engine, Field, Kind, Rows

_KINDS = {
    **dict.fromkeys(("byte", "short", "integer", "long"), Kind.INTEGER),
    **dict.fromkeys(("string", "char", "varchar", "void"), Kind.TEXT),
    **dict.fromkeys(("timestamp", "timestamp_ntz"), Kind.TIMESTAMP),
    "decimal": Kind.DECIMAL,
    "double": Kind.DOUBLE,
    "float": Kind.SINGLE,
    "boolean": Kind.BOOLEAN,
    "date": Kind.DATE,
    "time": Kind.TIME,
    "binary": Kind.BYTES,
}
_QUIET = {"spark.ui.showConsoleProgress": "false", "spark.log.level": "OFF"}
_LOCAL = {
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1)),
}
_SETTINGS = {
    "spark.sql.variable.substitute": "false",  # Or ${this} would be replaced, even in a name.
    "spark.sql.groupByOrdinal": "true",
    # Either would leave out rows in silence.
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
}


class Spark(Engine):
    title = "Spark"
    dialect = "spark"
    errors = (Exception,)  # Those of PySpark, Py4J and gRPC have nothing narrower in common.
    random = "RAND()"
    _session: Any = None
    _ours = False

    def _connect(self) -> None:
        address, builder = self.address, SparkSession.builder
        if address.text.startswith("sc://"):
            token = f";token={address.password}" if address.password else ""
            root = address.text if "/" in address.place else f"{address.text}/"
            self._session, self._ours = builder.remote(root + token).create(), True
            return
        settings, master = dict(_QUIET), address.place.rstrip("/")
        if master.partition("[")[0] == "local":
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            settings |= _LOCAL | {"spark.master": "local[*]" if master == "local" else master}
        elif master:
            settings["spark.master"] = master if master == "yarn" else f"spark://{master}"
        self._ours = SparkSession.getActiveSession() is None
        builder = builder.appName("halfspace").config(map=settings | address.options)
        self._session = builder.getOrCreate()

    def _begin(self, zone: str) -> None:
        # PySpark logs a failed query, stack and all, besides raising it.
        logging.getLogger("SQLQueryContextLogger").disabled = True
        for key, value in (_SETTINGS | {"spark.sql.session.timeZone": zone}).items():
            self._session.conf.set(key, value)

    def close(self) -> None:
        if self._session is not None and self._ours:
            with suppress(Exception):
                self._session.stop()

    def _fields(self, sql: str) -> list[Field]:
        return [
            Field(
                each.name, _KINDS.get(each.dataType.typeName(), Kind.NESTED), self.name(each.name)
            )
            for each in self._session.sql(sql).schema
        ]

    def _batches(self, sql: str) -> Iterator[Rows]:
        rows = self._session.sql(sql).toLocalIterator(prefetchPartitions=True)
        while batch := list(islice(rows, BATCH_ROWS)):
            yield batch

    def view(self, name: str, schema: str, sql: str) -> str | None:
        try:
            described = self._session.sql(f"DESCRIBE TABLE EXTENDED {sql}").collect()
        except AnalysisException:  # It is a path.
            return None
        return next((row[1] for row in described if row[0] == "View Text"), None)

    def _lost(self, error: Exception) -> bool:
        names = ("Py4JNetworkError", "RetriesExceeded")
        return isinstance(error, ConnectionError) or type(error).__name__ in names

    def _reason(self, error: Exception) -> str:
        cause = getattr(error, "java_exception", None)
        return super()._reason(error if cause is None else Exception(cause.getMessage()))

    def table(self, name: str) -> str:
        return f"parquet.{self.name(name)}" if "/" in name else super().table(name)

    def literal(self, text: str) -> str:
        return f"X'{text.encode().hex()}'"

    def string(self, x: str, kind: Kind) -> str:
        return f"CAST({x} AS STRING)"

    def exact(self, x: str) -> str:
        return f"CAST({x} AS BINARY)"

    def identity(self, x: str) -> str:
        plain = f"REGEXP_REPLACE(LOWER({x}), '^\\\\s+|\\\\s+$', '')"
        return self.exact(f"REGEXP_REPLACE({plain}, '^0*([0-9]+)([.]0+)?$', '$1')")

    def digest(self, x: str, salt: str) -> str:
        return f"MD5(CONCAT('{salt}', HEX({x})))"

    def day(self, x: str) -> str:
        return f"UNIX_DATE(CAST({x} AS DATE))"
