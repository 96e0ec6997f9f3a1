"""PostgreSQL's functions on the catalog, each as SQL in which $1, $2, … are its arguments."""

from app.pgwire.catalog.tables import OWNER

_VISIBLE = "table type function collation"
_ABOUT_WHAT_NO_DATASET_HAS = """pg_get_expr pg_get_constraintdef pg_get_indexdef pg_get_viewdef
    pg_get_partkeydef pg_get_serial_sequence pg_get_statisticsobjdef_columns pg_get_function_result
    pg_get_function_arguments shobj_description pg_size_pretty pg_advisory_unlock_all
    json_build_object"""
_SIZES = "pg_table_size pg_relation_size pg_total_relation_size pg_database_size"
_PRIVILEGES = "table column any_column schema database"
_COLUMNS = "AS described(of_object, of_class, of_column, words)"
_DESCRIPTION = f"(SELECT words FROM pg_description {_COLUMNS} WHERE of_object = $1 AND of_column ="


def registered(kind: str, wanted: str) -> str:
    """The `reg_oid` or the `reg_name` of an object, from its number or any of its names."""
    match = f"reg_type = '{kind}' AND reg_spelling = CAST($1 AS TEXT)"
    return f"(SELECT MIN({wanted}) FROM pg_object_names WHERE {match})"


FUNCTIONS = {
    "version": "'PostgreSQL 15.0 (Halfspace)'",
    "current_schema": "'public'",
    "current_schemas": "CASE WHEN $1 THEN ARRAY['pg_catalog', 'public'] ELSE ARRAY['public'] END",
    "current_database": "(SELECT datname FROM pg_database)",
    "current_catalog": "(SELECT datname FROM pg_database)",
    "current_user": "(SELECT rolname FROM pg_roles ORDER BY oid DESC LIMIT 1)",
    "session_user": "(SELECT rolname FROM pg_roles ORDER BY oid DESC LIMIT 1)",
    "current_setting": "(SELECT v FROM pg_settings AS s(k, v) WHERE k = LOWER($1))",
    "pg_get_userbyid": f"'{OWNER}'",
    "pg_encoding_to_char": "'UTF8'",
    "pg_client_encoding": "'UTF8'",
    "pg_is_in_recovery": "FALSE",
    "pg_is_other_temp_schema": "FALSE",
    "pg_my_temp_schema": "0",
    "pg_backend_pid": "0",
    "pg_relation_is_publishable": "FALSE",
    "obj_description": f"{_DESCRIPTION} 0)",
    "col_description": f"{_DESCRIPTION} $2)",
    "format_type": registered("regtype", "reg_name"),
    "to_regtype": registered("regtype", "reg_oid"),
    "to_regclass": registered("regclass", "reg_oid"),
    "quote_ident": """CASE WHEN $1 ~ '^[a-z_][a-z0-9_]*$' THEN $1
        ELSE '"' || REPLACE($1, '"', '""') || '"' END""",
    "array_lower": "1",
    "array_upper": "ARRAY_LENGTH($1, 1)",
    # Tools expand only the keys of indexes, and there are none.
    "_pg_expandarray": "CAST(NULL AS STRUCT(x BIGINT, n BIGINT))",
    "generate_subscripts": "CAST(NULL AS BIGINT)",
    **{f"pg_{kind}_is_visible": "TRUE" for kind in _VISIBLE.split()},
    **{f"has_{kind}_privilege": "$last ~* 'select|usage|connect'" for kind in _PRIVILEGES.split()},
    **dict.fromkeys(_ABOUT_WHAT_NO_DATASET_HAS.split(), "CAST(NULL AS TEXT)"),
    **dict.fromkeys(_SIZES.split(), "CAST(NULL AS BIGINT)"),
}
WITHOUT_PARENTHESES = frozenset(
    {"current_schema", "current_catalog", "current_user", "session_user"}
)
