"""Refuse what DuckDB infers from files, unless no few rows could have made it infer otherwise.

It takes a column's type from the values: those of a CSV file, or the names of Hive's folders. One
odd value would turn everybody's numbers into text, and so change what MAX or a join makes of them.
Two sets of files that are both accepted here, and differ in one row, are read the same way.
"""

import re
from collections.abc import Callable
from typing import Any

from app.ingest.databases.engines.duck_files import FileScan
from app.ingest.databases.errors import SourceError
from app.ingest.problems import plural, shown
from app.schema import fold

_PROOF_ROWS = 100
_AS_TEXT = {"csv": {"all_varchar": "true"}, "parquet": {}}
_STANDARD = {"quote": "'\"'", "escape": "'\"'", "comment": "''", "skip": "0", "header": "true"}
_NARROWER = {
    "VARCHAR": ("BOOLEAN", "BIGINT", "DOUBLE", "DATE", "TIME", "TIMESTAMP", "TIMESTAMPTZ"),
    "DOUBLE": ("BIGINT",),
    "HUGEINT": ("BIGINT",),
    "BIGNUM": ("BIGINT",),
    "TIMESTAMP": ("DATE",),
    "TIMESTAMPTZ": ("DATE", "TIMESTAMP"),
}
_DAY, _CLOCK = r"\d{4}-\d\d?-\d\d?", r"\d\d?:\d\d(:[\d.]+)?"
_SPELLINGS = {
    "BOOLEAN": "(?i)t|f|true|false|yes|no",
    "BIGINT": r"-?(0|[1-9]\d*)",
    "DOUBLE": r"-?(0([^\d].*)?|[^0+-].*)",
    "DATE": _DAY,
    "TIME": _CLOCK,
    "TIMESTAMP": f"{_DAY}([ T]{_CLOCK})?",
    "TIMESTAMPTZ": f"{_DAY}.*",
}
_WHOLE_TYPES = re.compile("U?(TINYINT|SMALLINT|INTEGER|BIGINT)")


class InferenceError(SourceError):
    def __init__(self, scan: FileScan, cause: str, remedy: str) -> None:
        super().__init__(
            f"{shown(scan.patterns[0], 200)} was refused, since a few rows could change how DuckDB "
            f"reads all the others.\n{cause} {remedy}"
        )


def check_inference(scan: FileScan, files: list[str], used: Callable[[str], bool]) -> None:
    """Only the columns that are `used` matter."""
    if scan.format == "json" and "columns" not in scan.options:
        remedy = "Declare them: read_json(path, columns = {'age': 'INTEGER', ...})."
        raise InferenceError(scan, "It guesses the types of JSON from the values.", remedy)
    if scan.format == "xlsx" and not scan.option("all_varchar"):
        remedy = "Give all_varchar = true and CAST the columns, or upload the workbook as a file."
        raise InferenceError(scan, "It guesses a sheet's types from the first row.", remedy)
    if scan.format not in _AS_TEXT:
        return
    as_text = scan.options | _AS_TEXT[scan.format] | {"hive_types_autocast": "false"}
    types = _types(scan, scan.options)
    folders = {
        fold(name) for file in files for name in re.findall(r"([^/\\=]+)=[^/\\]*[/\\]", file)
    }
    if scan.format == "parquet":
        _check_files_agree(scan, used)
    elif scan.option("auto_detect") is not False:
        _check_dialect(scan, as_text, list(types))
    declared = _declared(scan, list(types), folders)
    guessed = {n: kind for n, kind in types.items() if used(fold(n)) and fold(n) not in declared}
    if guessed:
        _check_types(scan, as_text, guessed, folders)


def _types(scan: FileScan, options: dict[str, str]) -> dict[str, str]:
    described = scan.engine.rows(f"DESCRIBE SELECT * FROM {scan.call(options)}")
    return {name: kind.replace(" WITH TIME ZONE", "TZ") for name, kind, *_ in described}


def _declared(scan: FileScan, names: list[str], folders: set[str]) -> set[str]:
    """The columns whose types the call or the files state."""
    given: Any = scan.option("columns", "types", "dtypes", "column_types") or {}
    within = names[: len(given)] if isinstance(given, list) else list(given)
    if (
        scan.format == "parquet"
        or scan.option("all_varchar")
        or scan.option("auto_detect") is False
    ):
        within = names
    if scan.option("filename"):
        within = [*within, "filename"]
    fixed = folders if scan.option("hive_types_autocast") is False else scan.option("hive_types")
    if scan.option("hive_partitioning") is False:
        folders = set()
    return (set(map(fold, within)) - folders) | set(map(fold, fixed or ()))


def _check_files_agree(scan: FileScan, used: Callable[[str], bool]) -> None:
    """DuckDB would cast all of them to the first file's type, or to the widest."""
    found = scan.engine.rows(
        f"SELECT name, list(DISTINCT duckdb_type ORDER BY duckdb_type) FROM parquet_schema("
        f"{scan.paths}) WHERE duckdb_type <> '\"NULL\"' GROUP BY name "
        "HAVING COUNT(DISTINCT (file_name, duckdb_type)) = COUNT(DISTINCT file_name)"
    )
    for name, kinds in found:
        if len(kinds) > 1 and used(fold(name)) and not all(map(_WHOLE_TYPES.fullmatch, kinds)):
            cause = f"Column {shown(name)} is {kinds[0]} in some files and {kinds[1]} in others."
            remedy = (
                "Write them with one type. Or, in --query, leave the column out, or read each "
                "kind of file apart, CAST it, and put them together with UNION ALL."
            )
            raise InferenceError(scan, cause, remedy)


def _check_dialect(scan: FileScan, as_text: dict[str, str], names: list[str]) -> None:
    """What the call leaves open must come out as in a standard CSV file."""
    if _STANDARD.keys() <= scan.options.keys():
        return
    standard = _STANDARD | as_text

    def content(options: dict[str, str]) -> object:
        return scan.engine.rows(f"SELECT COUNT(*), SUM(hash(line)) FROM {scan.call(options)} line")

    try:
        same = list(_types(scan, standard)) == names and content(standard) == content(as_text)
    except SourceError:
        same = False
    if not same:
        options = ", ".join(f"{name} = {value}" for name, value in _STANDARD.items())
        cause = "Its guess at the header, the quotes or the comments is not that of plain CSV."
        raise InferenceError(scan, cause, f"State them, as in read_csv(path, {options}).")


def _check_types(
    scan: FileScan, as_text: dict[str, str], guessed: dict[str, str], folders: set[str]
) -> None:
    """Every value must fit its column's type, and many must fit no narrower one."""
    tried = [
        (name, kind) for name, own in guessed.items() for kind in (own, *_NARROWER.get(own, ()))
    ]
    counts = ", ".join(
        f"COUNT({x}), COUNT({x}) FILTER (NOT ({_fits(scan, f'TRIM({x})', kind)}))"
        for x, kind in (
            (f"CAST({scan.engine.name(name)} AS VARCHAR)", kind) for name, kind in tried
        )
    )
    [found] = scan.engine.rows(f"SELECT {counts} FROM {scan.call(as_text)}")
    for (name, kind), filled, misfits in zip(tried, found[::2], found[1::2], strict=True):
        own = guessed[name]
        proof = min(filled, max(2, min(_PROOF_ROWS, filled // 10)))
        if misfits > 0 if kind == own else misfits < proof:
            cause = (
                f"It takes column {shown(name)} for {own}, and {kind} does not fit "
                f"{misfits:,} of its {plural(filled, 'value')}."
            )
            option = "hive_types" if fold(name) in folders else "types"
            stated = f"{option} = {{{scan.engine.quoted(name)}: '{own}'}}"
            remedy = f"State the type that you mean, as in read_{scan.format}(path, {stated})."
            if option == "types":
                remedy += " Give nullstr for a missing value, and dateformat for a date."
            raise InferenceError(scan, cause, remedy)


def _fits(scan: FileScan, x: str, kind: str) -> str:
    form = scan.options.get(f"{kind.lower().removesuffix('tz')}format")
    if form is not None:
        return f"try_strptime({x}, {form}) IS NOT NULL"
    if kind == "DOUBLE" and "decimal_separator" in scan.options:
        x = f"REPLACE({x}, {scan.options['decimal_separator']}, '.')"
    spelling = _SPELLINGS.get(kind, "(?s).*")
    return f"regexp_full_match({x}, '{spelling}') AND TRY_CAST({x} AS {kind}) IS NOT NULL"
