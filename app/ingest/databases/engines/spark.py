"""Spark, through PySpark: on this machine, on a cluster, or over Spark Connect."""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession
from sqlglot import exp

from app.ingest.databases.engines.base import BATCH_ROWS, BytewiseEngine, Field, Kind, Rows
from app.ingest.databases.errors import SourceError
from app.scratch import private_folder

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
    # Or one folder's name would set the type of everybody's values.
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    # Either would leave out rows in silence.
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
}


class Spark(BytewiseEngine):
    title = "Spark"
    dialect = "spark"
    errors = (Exception,)  # Those of PySpark, Py4J and gRPC have nothing narrower in common.
    random = "RAND()"
    _session: Any
    _relation = ""

    def _connect(self) -> None:
        address, builder = self.address, SparkSession.builder
        if address.text.startswith("sc://"):
            token = f";token={address.password}" if address.password else ""
            root = address.text if "/" in address.place else f"{address.text}/"
            self._session = builder.remote(root + token).create()
            self._cleanup.callback(self._stop)
            return
        settings, master = dict(_QUIET), address.place.rstrip("/")
        if master.partition("[")[0] == "local":
            os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
            settings |= _LOCAL | {"spark.master": "local[*]" if master == "local" else master}
        elif master:
            settings["spark.master"] = master if master == "yarn" else f"spark://{master}"
        ours = SparkSession.getActiveSession() is None
        settings |= address.options
        if ours and master.partition("[")[0] == "local":
            parent = settings.get("spark.local.dir", "").partition(",")[0] or None
            settings["spark.local.dir"] = str(self._cleanup.enter_context(private_folder(parent)))
        builder = builder.appName("halfspace").config(map=settings)
        self._session = builder.getOrCreate()
        if ours:
            self._cleanup.callback(self._stop)

    def _stop(self) -> None:
        with suppress(Exception):
            self._session.stop()

    def _begin(self, zone: str) -> None:
        # PySpark logs a failed query, stack and all, besides raising it.
        logging.getLogger("SQLQueryContextLogger").disabled = True
        for key, value in (_SETTINGS | {"spark.sql.session.timeZone": zone}).items():
            self._session.conf.set(key, value)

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
            [(described,)] = self._session.sql(f"DESCRIBE TABLE EXTENDED {sql} AS JSON").collect()
        except AnalysisException:  # It is a path, or a table of another catalog.
            return None
        text: str | None = json.loads(described).get("view_text")
        return text

    def _find_files(self, relation: str, queries: list[exp.Expr]) -> None:
        self._relation = relation
        for table in (table for query in queries for table in query.find_all(exp.Table)):
            if table.db.lower() in ("json", "xml") and "/" in table.name:
                raise SourceError(
                    f"Spark guesses the types of {table.db.upper()} files from all their values, "
                    "so one row could change the others. Make a table with declared columns."
                )

    def _files(self) -> Rows:
        files = self._session.sql(f"SELECT * FROM {self._relation}").inputFiles()
        return [(unquote(each[7:]) if each.startswith("file:///") else each,) for each in files]

    def _lost(self, error: Exception) -> bool:
        names = ("Py4JNetworkError", "RetriesExceeded")
        return isinstance(error, ConnectionError) or type(error).__name__ in names

    def _reason(self, error: Exception) -> str:
        cause = getattr(error, "java_exception", None)
        return super()._reason(error if cause is None else Exception(cause.getMessage()))

    def table(self, name: str) -> str:
        return f"parquet.{self.name(name)}" if "/" in name else super().table(name)

    def string(self, x: str, kind: Kind) -> str:
        return f"CAST({x} AS STRING)"

    def identity(self, x: str) -> str:
        plain = f"LOWER(TRIM(REGEXP_REPLACE({x}, '  +', ' ')))"
        return self.exact(f"REGEXP_REPLACE({plain}, '^0*([0-9]+)([.]0+)?$', '$1')")

    def unusual(self, x: str) -> str:
        return f"REGEXP_REPLACE({x}, '[ -~]+', '')"

    def _hashable(self, x: str) -> str:
        return f"HEX({x})"

    def day(self, x: str) -> str:
        return f"UNIX_DATE(CAST({x} AS DATE))"
