"""The reader."""

import json
import operator
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

from . import _native, _numbers, _sources
from ._numbers import Number, Numbers
from ._products import shaped
from ._sources import Path, Reading
from ._waiting import Call, Party, Transport, awaitable, blocking, ignore

Record: TypeAlias = dict[str, Any]
R = TypeVar("R", bound="_Reader")


def _number(text: str) -> float | Decimal:
    """A float, unless that would lose digits."""
    exact, near = Decimal(text), float(text)
    return near if Decimal(repr(near)) == exact else exact


_decode = json.JSONDecoder(parse_float=_number).decode


def _each(found: list[list[str]]) -> list[list[Record]]:
    return [list(map(_decode, records)) for records in found]


def _only(found: list[list[str]]) -> list[Record]:
    return _each(found)[0]


class _Reader(Party):
    def __init__(
        self,
        credential: Path | _native.Credential,
        *,
        home: Path | None = None,
        timeout: float = 5,
        transport: Transport = "auto",
    ) -> None:
        """Takes a credential or its file, and connects when it is first used.

        The newest version seen of each table is kept in `home`, which is by default that of `pir`.
        """
        if not isinstance(credential, _native.Credential):
            credential = _native.Credential.read(credential)
        self._settings = _native.Settings(home, timeout, transport)
        self._native = _native.Reader(credential, self._settings)

    @classmethod
    def _around(cls: type[R], native: _native.Reader, settings: _native.Settings) -> R:
        reader = cls.__new__(cls)
        reader._native, reader._settings = native, settings
        return reader

    def _get(self, table: str, key: str) -> Call[list[Record]]:
        """The records of `key`. None at all is a verified "no such key"."""
        return self._native.get_many(table, [key], False), _only

    def _get_many(self, table: str, keys: Iterable[str]) -> Call[list[list[Record]]]:
        """The records of each key, in order, all from one version of the table."""
        return self._native.get_many(table, _sources.strings(keys), False), _each

    def _get_password(self, table: str, password: str) -> Call[list[Record]]:
        """As `get`, on a table that was loaded with `passwords`. The password is hashed here."""
        return self._native.get_many(table, [password], True), _only

    def _get_passwords(self, table: str, passwords: Iterable[str]) -> Call[list[list[Record]]]:
        """As `get_password` for each, all from one version of the table."""
        return self._native.get_many(table, _sources.strings(passwords), True), _each

    def _use_hints(self, table: str, *, memory: int = 10**8, wait: bool = False) -> Call[None]:
        """Keeps hints in `memory` bytes, so that a lookup reads only a small part of the table.

        The set-up runs in the background, unless `wait` is set. Ordinary queries serve meanwhile.
        """
        return self._native.use_hints(table, max(operator.index(memory), 0), wait), ignore

    def hints_progress(self, table: str) -> float:
        """How much of the table's hints is set up, from 0 to 1."""
        return self._native.hints_progress(table)

    def _apply(
        self,
        matrix: str,
        vector: Numbers,
        *,
        missing_as_zero: bool = False,
        reading: Reading | None = None,
        batch: bool = False,
        exact: bool | None = None,
        round: int | None = None,
    ) -> Call[Any]:
        """The product with one vector, or with each row of a batch, in the form of the input.

        A vector is numbers in order, a dict or a series of them by label, or a file. A batch is a
        list of rows, an array of two dimensions, a frame, or a file with `batch`. Results are
        floats for an array of two dimensions and for pandas, and otherwise a `Product` of decimals;
        `exact` chooses. `round` first rounds the input to so many places.
        """
        given = _numbers.operand(vector, reading, batch)
        start = self._native.apply if given.form == "vector" else self._native.apply_batch
        job = start(matrix, given.source, given.reading, missing_as_zero, _numbers.places(round))
        return job, lambda computed: shaped(computed, given.form, vector, exact)

    def _evaluate(self, polynomial: str, point: Mapping[str, int]) -> Call[int]:
        """The polynomial's value modulo q, where `point` gives each variable an integer."""
        pairs = [(name, f"{operator.index(value):d}") for name, value in point.items()]
        return self._native.evaluate(polynomial, pairs, False), int

    def _evaluate_exact(
        self, polynomial: str, point: Mapping[str, Number | Fraction]
    ) -> Call[Fraction]:
        """Its true value. A point whose value might not fit the field is refused."""
        pairs = [(name, str(value)) for name, value in point.items()]
        return self._native.evaluate(polynomial, pairs, True), Fraction

    def _close(self) -> Call[None]:
        """Closes its connections, so that the servers free their places at once."""
        return self._native.close(), ignore


class Reader(_Reader):
    """Asks the servers, and returns only what it has verified. Threads may share one."""

    get = blocking(_Reader._get)
    get_many = blocking(_Reader._get_many)
    get_password = blocking(_Reader._get_password)
    get_passwords = blocking(_Reader._get_passwords)
    use_hints = blocking(_Reader._use_hints)
    apply = blocking(_Reader._apply)
    evaluate = blocking(_Reader._evaluate)
    evaluate_exact = blocking(_Reader._evaluate_exact)
    close = blocking(_Reader._close)

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncReader(_Reader):
    """A `Reader` for asyncio. Cancelling a call withdraws its requests."""

    get = awaitable(_Reader._get)
    get_many = awaitable(_Reader._get_many)
    get_password = awaitable(_Reader._get_password)
    get_passwords = awaitable(_Reader._get_passwords)
    use_hints = awaitable(_Reader._use_hints)
    apply = awaitable(_Reader._apply)
    evaluate = awaitable(_Reader._evaluate)
    evaluate_exact = awaitable(_Reader._evaluate_exact)
    close = awaitable(_Reader._close)

    async def __aenter__(self) -> "AsyncReader":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
