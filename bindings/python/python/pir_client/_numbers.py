"""Lists, arrays and frames of numbers as the files that the native reader takes.

NumPy and pandas are never imported here: whoever has one of their objects has imported them.
"""

import csv
import io
import operator
import sys
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from os import PathLike
from typing import Any, Literal, TypeAlias, TypeVar

from ._errors import UsageError
from ._sources import Path, Reading, Source

Number: TypeAlias = Decimal | int | float | str
Numbers: TypeAlias = Path | Mapping[str, Number] | Iterable[Number] | Iterable[Iterable[Number]]
Form: TypeAlias = Literal["vector", "rows", "array", "series", "frame"]
T = TypeVar("T")


@dataclass(frozen=True)
class Operand:
    """One vector or a batch, and the form in which its results go back."""

    form: Form
    source: Source
    reading: Reading


def operand(given: Any, reading: Reading | None, batch: bool) -> Operand:
    name = "the vectors"
    if isinstance(given, str | PathLike):
        return Operand("rows" if batch else "vector", given, reading or Reading())
    if _is(given, "pandas", "DataFrame"):
        return Operand("frame", *_frame(name, given, has_row_labels=False))
    if _is(given, "pandas", "Series"):
        return Operand("series", *_frame("the vector", given.to_frame().T, has_row_labels=False))
    if _is(given, "numpy", "ndarray"):
        if given.ndim > 1:
            return Operand("array", *_array(name, given))
        return Operand("vector", *_vector(given))
    if isinstance(given, Mapping):
        return Operand("vector", *_labelled(given))
    items = _ordered(given, "the vector")
    if _is_row(items[0]):
        return Operand("rows", *_table(name, items))
    return Operand("vector", *_vector(items))


def matrix(given: Any, reading: Reading | None) -> tuple[Source, Reading]:
    """One dimension makes one row."""
    name = "the matrix"
    if isinstance(given, str | PathLike):
        return given, reading or Reading()
    if _is(given, "pandas", "Series"):
        return _frame(name, given.to_frame().T, has_row_labels=given.name is not None)
    if _is(given, "pandas", "DataFrame"):
        return _frame(name, given, has_row_labels=not _counts(given.index))
    if _is(given, "numpy", "ndarray"):
        return _array(name, given)
    rows = _ordered(given, name)
    return _table(name, rows if any(map(_is_row, rows)) or isinstance(rows[0], str) else [rows])


def places(given: int | None) -> int | None:
    if given is not None and not 0 <= operator.index(given) < 2**16:
        raise UsageError("round takes a number of decimal places, from 0")
    return given


def _is(value: object, module: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def _is_row(item: object) -> bool:
    return isinstance(item, Iterable) and not isinstance(item, str) and getattr(item, "ndim", 1) > 0


def _counts(index: Any) -> bool:
    """Whether it is what pandas gives where there are no labels."""
    return _is(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)


def _array(name: str, array: Any) -> tuple[Source, Reading]:
    numpy = sys.modules["numpy"]
    if numpy.ma.is_masked(array):
        raise UsageError(f"{name} has masked entries; fill them in")
    if array.dtype.kind not in "biuf" or array.dtype.itemsize > 8:
        return _table(name, list(numpy.atleast_2d(numpy.asarray(array))))
    saved = io.BytesIO()
    numpy.save(saved, numpy.asarray(array), allow_pickle=False)
    return (name, saved.getvalue()), Reading(format="npy")


def _frame(name: str, frame: Any, *, has_row_labels: bool) -> tuple[Source, Reading]:
    if frame.empty or frame.columns.nlevels > 1 or (has_row_labels and frame.index.nlevels > 1):
        raise UsageError(f"{name} must have numbers, and at most one level of labels")
    has_header = not _counts(frame.columns)
    # Each column keeps its own type, so that a float32 prints as one.
    columns = [map(_cell, column.to_numpy()) for _, column in frame.items()]
    header = list(map(str, frame.columns))
    if has_row_labels:
        columns, header = [map(str, frame.index), *columns], ["", *header]
    rows = map(list, zip(*columns, strict=True))
    source, reading = _text(name, [header, *rows] if has_header else rows)
    return source, replace(reading, header=has_header, row_labels=has_row_labels)


def _cell(value: object) -> str:
    """What is no number is left for the native reader, which names its place."""
    return str(int(bool(value))) if _is(value, "numpy", "bool_") else str(value)


def _labelled(values: Mapping[str, Number]) -> tuple[Source, Reading]:
    rows = [[label, _exact(value)] for label, value in values.items()]
    if len(rows) != 1:
        return _text("the vector", rows)
    # One row alone could be taken for two numbers.
    text, reading = _text("the vector", [["label", "value"], *rows])
    return text, replace(reading, header=True)


def _vector(values: Any) -> tuple[Source, Reading]:
    if _is(values, "numpy", "ndarray") and values.dtype.kind in "biuf" and values.itemsize <= 8:
        return _array("the vector", values)
    return _text("the vector", ([_exact(value)] for value in _ordered(values, "the vector")))


def _table(name: str, rows: list[Any]) -> tuple[Source, Reading]:
    numbered = enumerate(rows, 1)
    return _text(name, (list(map(_exact, _ordered(row, f"row {n}"))) for n, row in numbered))


def _ordered(items: Iterable[T], name: str) -> list[T]:
    """Iterating over text, a set, a dict or a pandas object gives something else than is meant."""
    if isinstance(items, str | bytes | bytearray | Set) or hasattr(items, "keys"):
        raise UsageError(f"{name} is a {type(items).__name__}; give its values as a list")
    if not (listed := list(items)):
        raise UsageError(f"{name} is empty")
    return listed


def _text(name: str, rows: Iterable[list[str]]) -> tuple[Source, Reading]:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    reading = Reading(format="csv", encoding="utf-8", delimiter=",", comments=[], header=False)
    return (name, text.getvalue().encode()), replace(reading, row_labels=False)


def _exact(number: Number) -> str:
    """A float counts as the decimal that it prints as."""
    try:
        exact = Decimal(str(number))
    except InvalidOperation:
        exact = Decimal("NaN")
    if not exact.is_finite():
        raise UsageError(f"expected a finite number, and got some other {type(number).__name__}")
    return str(exact)
