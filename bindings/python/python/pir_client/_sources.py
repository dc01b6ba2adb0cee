"""Python's values as the text that the native reader of files takes."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from datetime import date, time
from decimal import Decimal, InvalidOperation
from os import PathLike
from typing import TypeAlias, TypeVar
from uuid import UUID

from ._errors import UsageError

Path: TypeAlias = str | PathLike[str]
Number: TypeAlias = Decimal | int | float | str
Records: TypeAlias = Path | Iterable[Mapping[str, object]]
Vector: TypeAlias = Path | Mapping[str, Number] | Iterable[Number]
# A path, or some bytes with the name that messages give them.
Source: TypeAlias = Path | tuple[str, bytes]
T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a file, as the options of `pir load` say it. What is not given is detected."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    columns: int | None = None
    comments: list[str] | None = None
    sheet: str | list[str] | None = None
    column_names: list[str] | None = None
    header: bool | None = None
    skip_bad_rows: bool = False


def strings(items: Iterable[str]) -> list[str]:
    """One string would otherwise be taken for a list of its characters."""
    if isinstance(items, str):
        raise TypeError("expected several strings, such as a list, and got one")
    return list(items)


def records(source: Records, reading: Reading | None) -> tuple[Source, Reading]:
    if isinstance(source, str | PathLike):
        return source, reading or Reading()
    lines = io.BytesIO()
    for number, record in enumerate(source, 1):
        if not isinstance(record, Mapping):
            raise UsageError(f"record {number} is a {type(record).__name__}, and must be a dict")
        try:
            line = json.dumps(
                dict(record),
                ensure_ascii=False,
                allow_nan=False,
                separators=(",", ":"),
                default=_as_text,
            )
            lines.write(f"{line}\n".encode())
        except (TypeError, ValueError) as error:
            raise UsageError(f"record {number}: {error}") from None
    return ("the records", lines.getvalue()), Reading(format="jsonl", encoding="utf-8")


def vector(source: Vector, reading: Reading | None) -> tuple[Source, Reading]:
    if isinstance(source, str | PathLike):
        return source, reading or Reading()
    if isinstance(source, Mapping):
        rows = [[label, _exact(value)] for label, value in source.items()]
        if len(rows) != 1:
            return _rows("the vector", rows)
        # One row alone could be taken for two numbers.
        text, reading = _rows("the vector", [["label", "value"], *rows])
        return text, replace(reading, header=True)
    return _rows("the vector", ([_exact(value)] for value in _ordered(source, "the vector")))


def matrix(
    source: Path | Iterable[Iterable[Number]], reading: Reading | None
) -> tuple[Source, Reading]:
    if isinstance(source, str | PathLike):
        return source, reading or Reading()
    rows = enumerate(_ordered(source, "the matrix"), 1)
    return _rows("the matrix", (list(map(_exact, _ordered(row, f"row {n}"))) for n, row in rows))


def _ordered(items: Iterable[T], name: str) -> list[T]:
    """Iterating over text, a set, a dict or a pandas object gives something else than is meant."""
    if isinstance(items, str | bytes | bytearray | Set) or hasattr(items, "keys"):
        raise UsageError(f"{name} is a {type(items).__name__}; give its values as a list")
    if not (listed := list(items)):
        raise UsageError(f"{name} is empty")
    return listed


def _rows(name: str, rows: Iterable[list[str]]) -> tuple[Source, Reading]:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    reading = Reading(format="csv", encoding="utf-8", delimiter=",", comments=[], header=False)
    return (name, text.getvalue().encode()), reading


def _exact(number: Number) -> str:
    """A float counts as the decimal that it prints as."""
    try:
        exact = Decimal(str(number))
    except InvalidOperation:
        exact = Decimal("NaN")
    if not exact.is_finite():
        raise UsageError(f"expected a finite number, and got some other {type(number).__name__}")
    return str(exact)


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | UUID):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")
