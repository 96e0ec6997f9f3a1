"""The values of a column as numbers on a line, as the engine's arrays, and as JSON."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.language.errors import QueryError
from mechanism.estimates import Reals

# For each kind: the array's type, the integers inside it, and how many of them make a unit.
_STORAGE = {
    "number": (pa.float64(), pa.float64(), 1),
    "integer": (pa.int64(), pa.int64(), 1),
    "boolean": (pa.bool_(), pa.int8(), 1),
    "date": (pa.date32(), pa.int32(), 1),
    "time": (pa.time64("us"), pa.int64(), 60_000_000),
    "timestamp": (pa.timestamp("us"), pa.int64(), 1_000_000),
}
_KINDS = {kept: kind for kind, (kept, _, _) in _STORAGE.items()}
MOMENTS = ("date", "time", "timestamp")


class Scale(NamedTuple):
    """Dates are days since 1970, times are minutes, and text is its place among `labels`."""

    kind: str
    labels: Sequence[str] = ()
    declared: bool = False
    """Whether the labels are in the schema's order, which is not that of their text."""

    @classmethod
    def of(cls, array: pa.Array) -> Self:
        if array.type in _KINDS:
            return cls(_KINDS[array.type])
        return cls("text", sorted(pc.unique(array).drop_null().to_pylist()))

    def numbers(self, array: pa.Array) -> Reals:
        """NaN stands for NULL."""
        if self.kind == "text":
            array, unit = pc.index_in(array, pa.array(self.labels, pa.string())), 1
        else:
            _, inner, unit = _STORAGE[self.kind]
            array = _cast(array, inner)
        return np.asarray(array.to_numpy(False) / unit)

    def rounded(self, numbers: Reals) -> np.ndarray:
        """The nearest that the scale can hold, as they are stored. They must be finite."""
        if self.kind == "number":
            return numbers
        _, _, unit = _STORAGE.get(self.kind, _STORAGE["integer"])
        least, most = {
            "text": (0, len(self.labels) - 1),
            "boolean": (0, 1),
            "date": (-719_162, 2_932_896),
            "time": (0, 1439),
        }.get(self.kind, (-(2**62) // unit, 2**62 // unit))
        return np.asarray(np.rint(numbers).clip(least, most).astype(np.int64) * unit)

    def array(self, numbers: Reals) -> pa.Array:
        missing = ~np.isfinite(numbers)
        if self.kind == "number":
            return pa.array(numbers, mask=missing)
        kept, inner, _ = _STORAGE.get(self.kind, _STORAGE["integer"])
        whole = self.rounded(np.where(missing, 0, numbers))
        array = _cast(_cast(pa.array(whole, mask=missing), inner), kept)
        return pa.array(self.labels, pa.string()).take(array) if self.kind == "text" else array


NUMBER, INTEGER, BOOLEAN = Scale("number"), Scale("integer"), Scale("boolean")


def plain(column: pa.ChunkedArray) -> pa.Array:
    """One of the engine's results, in a type that has a scale. What is not finite is NULL."""
    kind = column.type
    if pa.types.is_interval(kind):
        detail = "a result cannot be an interval; use DATE_DIFF('day', start, end) for a number"
        raise QueryError("unsupported_sql", detail)
    if pa.types.is_nested(kind):
        raise QueryError("unsupported_sql", "a result cannot be a list; select each part apart")
    if pa.types.is_integer(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        try:
            return _cast(column.combine_chunks(), pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.float64(), safe=False).combine_chunks()
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        # By way of text, 0.1 stays the float nearest to it.
        exact = column if kind == pa.float64() else column.cast(pa.string())
        return NUMBER.array(exact.cast(pa.float64()).to_numpy())
    if pa.types.is_timestamp(kind):
        moments = column.cast(pa.timestamp("us"), safe=False).combine_chunks()
        days = moments.cast(pa.date32(), safe=False)
        is_shown = moments.null_count < len(moments)  # with no value, it could have any time
        return days if is_shown and days.cast(moments.type, safe=False).equals(moments) else moments
    return (column if kind in _KINDS else column.cast(pa.string())).combine_chunks()


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Arrow is slow to find that it has nothing to do."""
    return array if array.type == kind else array.cast(kind)


def to_json(array: pa.Array) -> list[Any]:
    if pa.types.is_temporal(array.type):
        texts = array.cast(pa.string()).to_pylist()
        spare = ":00.000000" if pa.types.is_time(array.type) else ".000000"
        return [text and text.removesuffix(spare).removesuffix(".000000") for text in texts]
    if array.type in (pa.int64(), pa.float64()) and not array.null_count:
        return list(array.to_numpy().tolist())
    return list(array.to_pylist())


def snapped(numbers: Reals) -> Reals:
    """A bin's top is the float below its edge, but 50 reads better than 49.99999999999999."""
    return np.array([float(f"{n:.15g}") if not abs(n) < 1e-300 else 0.0 for n in numbers.tolist()])
