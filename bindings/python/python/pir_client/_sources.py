"""Python's values as the text that the native reader of files takes."""

import io
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from os import PathLike
from typing import TypeAlias
from uuid import UUID

from ._errors import UsageError

Path: TypeAlias = str | PathLike[str]
Records: TypeAlias = Path | Iterable[Mapping[str, object]]
# A path, or some bytes with the name that messages give them.
Source: TypeAlias = Path | tuple[str, bytes]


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
    row_labels: bool | None = None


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


def _as_text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | UUID):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")
