"""A SQLAlchemy dialect, for versions 1.4 and 2: `halfspace://:TOKEN@host:8000`."""

from types import ModuleType
from typing import Any

from sqlalchemy import exc, types
from sqlalchemy.dialects import registry
from sqlalchemy.dialects.postgresql.base import RESERVED_WORDS
from sqlalchemy.engine import URL, Connection, default, reflection
from sqlalchemy.sql import compiler
from sqlalchemy.util import asbool

import halfspace

_SCHEMA = "public"
_TYPES: dict[str, Any] = {
    "text": types.TEXT,
    "bigint": types.BIGINT,
    "double precision": types.FLOAT,
    "boolean": types.BOOLEAN,
    "date": types.DATE,
    "time": types.TIME,
}
_OPTIONS: dict[str, Any] = {"max_cost": float, "timeout": float, "unchecked": asbool, "path": str}


class _Compiler(compiler.SQLCompiler):
    def limit_clause(self, select: Any, **kw: Any) -> str:
        """SQLAlchemy's own writes LIMIT -1 before a lone OFFSET."""
        clause: str = super().limit_clause(select, **kw)  # type: ignore[no-untyped-call]
        return clause.replace("\n", "").replace(" LIMIT -1 OFFSET", " OFFSET")

    def visit_floordiv_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        """SQLAlchemy's own is a FLOOR, which makes a float of two integers."""
        floor: str = super().visit_floordiv_binary(binary, operator, **kw)  # type: ignore[no-untyped-call]
        whole = all(isinstance(side.type, types.Integer) for side in (binary.left, binary.right))
        return f"CAST({floor} AS BIGINT)" if whole else floor

    def visit_regexp_match_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return f"REGEXP_MATCHES({self._regexp_arguments(binary, **kw)})"

    def visit_not_regexp_match_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return f"(NOT REGEXP_MATCHES({self._regexp_arguments(binary, **kw)}))"

    def visit_regexp_replace_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return f"REGEXP_REPLACE({self._regexp_arguments(binary, **kw)})"

    def _regexp_arguments(self, binary: Any, **kw: Any) -> str:
        arguments = [self.process(binary.left, **kw), self.process(binary.right, **kw)]
        if flags := binary.modifiers["flags"]:
            arguments.append(self.render_literal_value(flags, types.String()))
        return ", ".join(arguments)

    def visit_ilike_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._ilike(binary, "ILIKE", **kw)

    def visit_not_ilike_op_binary(self, binary: Any, operator: Any, **kw: Any) -> str:
        return self._ilike(binary, "NOT ILIKE", **kw)

    def _ilike(self, binary: Any, word: str, **kw: Any) -> str:
        """SQLAlchemy's own wraps the pattern in LOWER, and a pattern must be plain text."""
        text = f"{self.process(binary.left, **kw)} {word} {self.process(binary.right, **kw)}"
        if (escape := binary.modifiers.get("escape")) is None:
            return text
        return f"{text} ESCAPE {self.render_literal_value(escape, types.String())}"


class _TypeCompiler(compiler.GenericTypeCompiler):
    def visit_FLOAT(self, type_: Any, **kw: Any) -> str:
        return "DOUBLE"

    def visit_NUMERIC(self, type_: Any, **kw: Any) -> str:
        # Without a precision, the engine's own NUMERIC keeps three decimals.
        return "DOUBLE" if type_.precision is None else super().visit_NUMERIC(type_, **kw)


class _Preparer(compiler.IdentifierPreparer):
    reserved_words = RESERVED_WORDS | {"pivot", "qualify", "unpivot", "values"}


class HalfspaceDialect(default.DefaultDialect):
    name = "halfspace"
    driver = "http"
    statement_compiler = _Compiler
    type_compiler_cls = _TypeCompiler
    preparer = _Preparer
    default_paramstyle = "qmark"
    supports_statement_cache = True
    supports_native_boolean = True
    supports_alter = False
    div_is_floordiv = False
    max_identifier_length = 255

    if not hasattr(default.DefaultDialect, "type_compiler_cls"):  # SQLAlchemy 1.4
        type_compiler: Any = _TypeCompiler

    @classmethod
    def import_dbapi(cls) -> ModuleType:
        return halfspace

    dbapi: Any = import_dbapi  # its name in SQLAlchemy 1.4

    def create_connect_args(self, url: URL) -> tuple[list[Any], dict[str, Any]]:
        """Without a host or a token, the environment's is used."""
        try:
            options = {name: _OPTIONS[name](value) for name, value in url.query.items()}
        except (KeyError, TypeError, ValueError):
            raise exc.ArgumentError(
                "a halfspace URL takes max_cost and timeout (numbers), unchecked (true or false) "
                "and path, once each"
            ) from None
        path, address = options.pop("path", "").strip("/"), None
        if url.host:
            host = f"[{url.host}]" if ":" in url.host else url.host
            address = f"{self.driver}://{host}{f':{url.port}' if url.port else ''}/{path}"
        elif self.driver == "https":
            raise exc.ArgumentError("halfspace+https:// needs a host")
        return [address, url.password or None], {"progress": False, **options}

    def do_ping(self, dbapi_connection: Any) -> bool:
        return bool(dbapi_connection.me())

    def initialize(self, connection: Connection) -> None:
        super().initialize(connection)
        self.default_schema_name = _SCHEMA

    def get_schema_names(self, connection: Connection, **kw: Any) -> list[str]:
        return [_SCHEMA]

    @reflection.cache
    def get_table_names(
        self, connection: Connection, schema: str | None = None, **kw: Any
    ) -> list[str]:
        listed = "SELECT table_name FROM information_schema.tables WHERE table_schema = ?"
        return sorted(connection.exec_driver_sql(listed, (schema or _SCHEMA,)).scalars())

    def has_table(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> bool:
        return table_name in self.get_table_names(
            connection, schema=schema, info_cache=kw.get("info_cache")
        )

    def get_columns(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> list[Any]:
        found = connection.exec_driver_sql(
            "SELECT column_name, data_type, is_nullable, column_comment "
            "FROM information_schema.columns "
            "WHERE table_schema = ? AND table_name = ? ORDER BY ordinal_position",
            (schema or _SCHEMA, str(table_name)),
        ).all()
        if not found:
            raise exc.NoSuchTableError(table_name)
        return [
            {
                "name": name,
                "type": _TYPES[kind](),
                "nullable": nullable == "YES",
                "default": None,
                "comment": comment,
            }
            for name, kind, nullable, comment in found
        ]

    def get_pk_constraint(self, *table: Any, **kw: Any) -> Any:
        self._require_table(*table, **kw)
        return {"name": None, "constrained_columns": []}

    def get_table_comment(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> Any:
        self._require_table(connection, table_name, schema, **kw)
        found = connection.exec_driver_sql(
            "SELECT table_comment FROM information_schema.tables "
            "WHERE table_schema = ? AND table_name = ?",
            (schema or _SCHEMA, str(table_name)),
        )
        return {"text": found.scalar()}

    def get_indexes(self, *table: Any, **kw: Any) -> list[Any]:
        """A dataset has columns and nothing else."""
        self._require_table(*table, **kw)
        return []

    get_foreign_keys = get_unique_constraints = get_check_constraints = get_indexes

    def get_view_names(self, *arguments: Any, **kw: Any) -> list[str]:
        return []

    get_materialized_view_names = get_view_names

    def get_view_definition(
        self, connection: Connection, view_name: str, *more: Any, **kw: Any
    ) -> str:
        raise exc.NoSuchTableError(view_name)

    def _require_table(
        self, connection: Connection, table_name: str, schema: str | None = None, **kw: Any
    ) -> None:
        if not self.has_table(connection, table_name, schema, **kw):
            raise exc.NoSuchTableError(table_name)


class HalfspaceHttpsDialect(HalfspaceDialect):
    driver = "https"
    supports_statement_cache = True


# An installed package is found by its entry points. This serves one that is merely on the path.
registry.register("halfspace", __name__, "HalfspaceDialect")
registry.register("halfspace.http", __name__, "HalfspaceDialect")
registry.register("halfspace.https", __name__, "HalfspaceHttpsDialect")
