"""The columns of a Parquet file, as text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from app.ingest.formats.signatures import unsupported
from app.ingest.limits import ReadLimits, check_columns, check_lines, check_unpacked, row_too_long
from app.ingest.markers import decoded
from app.ingest.problems import TYPED, damaged, too_large
from app.ingest.rows import BATCH_CELLS, Batch, as_clock

_FOOTER_BYTES = 64 << 20
_BYTES = (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
# In nanoseconds, the INT96 dates of Spark and Impala wrap around outside 1677 to 2262.
_SETTINGS = {"coerce_int96_timestamp_unit": "ms", "page_checksum_verification": True}
_PLAIN_EXTENSIONS = (None, b"arrow.uuid", b"arrow.json")


class Parquet:
    def __init__(self, path: Path, limits: ReadLimits) -> None:
        self.path, self.limits = path, limits
        with (
            _reading(),
            pq.ParquetFile(path, thrift_string_size_limit=_FOOTER_BYTES, **_SETTINGS) as file,
        ):
            self.metadata = file.metadata
            check_columns(self.metadata.num_columns, limits)
            self.fields = list(file.schema_arrow)
            self.names: list[str] = [field.name for field in self.fields]
            self.rows: int = sum(group.num_rows for group in self._groups())
        check_lines(self.rows, limits)

    def readable(self, position: int) -> bool:
        """Whether the column holds single values, and not lists, records or periods."""
        field = self.fields[position]
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        # What is stored for an extension, such as a period of pandas, is not its value.
        extension = (field.metadata or {}).get(b"ARROW:extension:name")
        if isinstance(kind, pa.BaseExtensionType):
            extension, kind = kind.extension_name.encode(), kind.storage_type
        simple = pa.types.is_primitive(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind)
        simple = simple or kind in _BYTES or _is_binary(kind)
        return bool(simple) and extension in _PLAIN_EXTENSIONS

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """The columns at `positions`. Lines count the rows from 1."""
        names = [self.names[position] for position in positions]
        with _reading():
            size, spelt_out = self._measure(names)
            # A repeated long value is small in the file, and stays so while it is a dictionary.
            coded = [
                name
                for name, position in zip(names, positions, strict=True)
                if self.fields[position].type in _BYTES and name not in spelt_out
            ]
            with pq.ParquetFile(
                self.path, read_dictionary=coded, buffer_size=1 << 16, pre_buffer=False, **_SETTINGS
            ) as file:
                line = 1
                for group in range(self.metadata.num_row_groups):
                    for batch in file.iter_batches(size, [group], names, use_threads=False):
                        lines = np.arange(line, line + len(batch), dtype=np.int64)
                        columns = [self._text(batch[name], line) for name in names]
                        yield Batch(lines, np.full(len(batch), len(names)), columns)
                        line += len(batch)

    def _groups(self) -> Iterator[pq.RowGroupMetaData]:
        return map(self.metadata.row_group, range(self.metadata.num_row_groups))

    def _measure(self, names: list[str]) -> tuple[int, set[str]]:
        """A safe number of rows for a batch, and the columns that cannot stay dictionaries."""
        held, wanted = self.limits.held_bytes, set(names)
        total, size, spelt_out = 0, max(BATCH_CELLS // max(len(names), 8), 1), set()
        for group in self._groups():
            for chunk in map(group.column, range(group.num_columns)):
                if chunk.path_in_schema not in wanted:
                    continue
                unpacked = chunk.total_uncompressed_size
                total += unpacked
                check_unpacked(total, self.limits)
                if unpacked > held:
                    remedy = "Write the file with smaller row groups."
                    raise too_large("A column of a row group", held, "bytes", remedy)
                if any(name.endswith("_BYTE_ARRAY") for name in chunk.encodings):
                    spelt_out.add(chunk.path_in_schema)
                if "DELTA_BYTE_ARRAY" in chunk.encodings:  # Each value may repeat the one before.
                    longest = min(unpacked, 16 * self.limits.line_bytes) + 1
                    size = min(size, max(held // longest, 1))
        return size, spelt_out

    def _text(self, column: pa.Array, line: int) -> pa.Array:
        """The column as a dictionary of the texts that it uses. A null is an empty text."""
        if isinstance(column.type, pa.BaseExtensionType):
            column = column.storage
        if pa.types.is_null(column.type):
            return pa.repeat("", len(column))
        if pa.types.is_dictionary(column.type):
            used = column.indices.dictionary_encode(null_encoding="encode")
            values = column.dictionary.take(used.dictionary)
        else:
            if pa.types.is_float16(column.type):
                column = column.cast(pa.float32())
            elif pa.types.is_decimal(column.type) and column.type.bit_width < 128:
                column = column.cast(pa.decimal128(column.type.precision, column.type.scale))
            elif column.type in (pa.string_view(), pa.binary_view()):
                column = column.cast(pa.binary() if _is_binary(column.type) else pa.string())
            used = column.dictionary_encode(null_encoding="encode")
            values = used.dictionary
        if pa.types.is_duration(values.type):
            values = _as_clocks(values)
        texts = _decoded(values) if _is_binary(values.type) else values.cast(pa.string())
        if (pc.max(pc.binary_length(texts)).as_py() or 0) > self.limits.line_bytes:
            long = pc.greater(pc.binary_length(texts), self.limits.line_bytes)
            raise row_too_long(line + pc.index(long.take(used.indices), True).as_py(), self.limits)
        texts.validate(full=True)
        kind = values.type
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_temporal(kind):
            texts = pc.binary_join_element_wise(TYPED, texts, "")
        return pa.DictionaryArray.from_arrays(used.indices, texts.fill_null(""))


def _is_binary(kind: pa.DataType) -> bool:
    plain = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return plain or (pa.types.is_fixed_size_binary(kind) and not pa.types.is_decimal(kind))


def _decoded(values: pa.Array) -> pa.Array:
    """Older programs store text as bytes. Other bytes can still tell people apart."""
    try:
        return values.cast(pa.string())
    except pa.ArrowInvalid:
        return pa.array(list(map(decoded, values.to_pylist())), pa.string())


def _as_clocks(durations: pa.Array) -> pa.Array:
    seconds = durations.cast(pa.duration("s"), safe=False).cast(pa.int64()).to_pylist()
    return pa.array([None if each is None else as_clock(each) for each in seconds], pa.string())


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except pa.ArrowNotImplementedError:
        raise unsupported("Parquet with a compression or a type that Arrow cannot read") from None
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise damaged("Parquet file") from None
