"""The owner."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, NamedTuple, TypeAlias

from . import _native, _numbers, _sources
from ._errors import UsageError
from ._native import Credential
from ._numbers import Numbers
from ._reader import AsyncReader, Reader
from ._sources import Path, Reading, Records, strings
from ._waiting import Call, Party, Transport, awaitable, blocking, ignore

Scheme: TypeAlias = Literal["two", "three", "four", "nine"]
Match: TypeAlias = Literal[
    "domain", "network", "prefix", "hash", "code", "name", "phone", "indicator"
]


class Updated(NamedTuple):
    """An update that every server has on disk, with its counts."""

    version: int
    keys: int
    records: int
    deleted: int


class _Owner(Party):
    def __init__(
        self,
        home: Path | None = None,
        *,
        create: bool = False,
        timeout: float = 5,
        transport: Transport = "auto",
    ) -> None:
        """Opens a home, by default that of `pir`. With `create` it does what `pir init` does."""
        self._settings = _native.Settings(home, timeout, transport)
        self._native = _native.Owner(self._settings, create)

    @property
    def id(self) -> str:
        """The public key to start each server with."""
        return self._native.id

    def _add_servers(self, lines: Iterable[str], *, seat: int | None = None) -> Call[list[int]]:
        """Adds servers by the lines that they printed, and gives the seat of each."""
        return self._native.add_servers(strings(lines), seat), list

    def _load(
        self,
        name: str,
        source: Records,
        *,
        key: str | Iterable[str] = (),
        by_row: bool = False,
        ignore_case: bool = False,
        match: Match | None = None,
        passwords: Literal["sha1", "ntlm"] | None = None,
        also_key: str | Iterable[str] = (),
        split: str | None = None,
        range_end: str | None = None,
        audience: Literal["granted", "members", "public"] | None = None,
        scheme: Scheme = "four",
        short_queries: bool = False,
        encrypt_records: bool = False,
        allow_lag: bool = False,
        quota: int | None = None,
        max_shrink: int | None = None,
        reading: Reading | None = None,
    ) -> Call[int]:
        """Loads a file or an iterable of dicts as the next version of `name`, which it gives.

        It is refused if the table loses more than `max_shrink` percent of its records. Without
        that, a loss of more than half is a warning. `match="name"` does no fuzzy matching.

        With `encrypt_records`, a reader can open only the records that it asks for, and `quota`
        limits what each credential may look up in a day. With `allow_lag`, updates go on while
        some replicas are down.
        """
        layout = {
            "key": [key] if isinstance(key, str) else list(key),
            "by_row": by_row,
            "ignore_case": ignore_case,
            "matching": match,
            "passwords": passwords,
            "also_key": [also_key] if isinstance(also_key, str) else list(also_key),
            "split": split,
            "range_end": range_end,
            "audience": audience,
            "short_queries": short_queries,
            "encrypt_records": encrypt_records,
            "allow_lag": allow_lag,
            "quota": quota,
            "max_shrink": _percent(max_shrink),
        }
        return self._native.load(name, *_sources.records(source, reading), layout, scheme), int

    def _load_matrix(
        self,
        name: str,
        source: Numbers,
        *,
        modular: bool = False,
        transpose: bool = False,
        scheme: Scheme = "four",
        reading: Reading | None = None,
        round: int | None = None,
    ) -> Call[int]:
        """Loads a file, rows of numbers, an array, a frame or a series, and gives the version.

        `round` first rounds each number to so many places.
        """
        rows, reading = _numbers.matrix(source, reading)
        options = (modular, transpose, _numbers.places(round))
        return self._native.load_matrix(name, rows, reading, options, scheme), int

    def _load_polynomial(self, name: str, text: str, *, scheme: Scheme = "four") -> Call[int]:
        """Loads a polynomial such as `5*x^2*y - 3*y + 7`, and gives the version."""
        return self._native.load_polynomial(name, ("the polynomial", text.encode()), scheme), int

    def _update(
        self,
        name: str,
        source: Records = (),
        *,
        delete: Iterable[str] = (),
        since: Records | None = None,
        max_shrink: int | None = None,
        reading: Reading | None = None,
    ) -> Call[Updated]:
        """Gives each key in `source` just its records there, and deletes keys, as one version.

        With `since`, `source` is the whole new table, and only the difference is sent. It is
        refused if the table loses more than `max_shrink` percent of its records, by default 50.
        """
        new, how = _sources.records(source, reading)
        old, old_how = (None, how) if since is None else _sources.records(since, reading)
        if old_how != how:
            raise UsageError("give `source` and `since` both as files, or both as records")
        is_empty = isinstance(new, tuple) and not new[1] and old is None
        job = self._native.update(
            name, None if is_empty else new, how, strings(delete), old, _percent(max_shrink)
        )
        return job, Updated._make

    def _grant(
        self, reader: str, tables: Iterable[str] | None = None, *, quota: int | None = None
    ) -> Call[Credential]:
        """Lets `reader` query `tables`, or every table, with a verification key of its own.

        A `quota` takes the place of each encrypted table's own. Granting a name again replaces
        both its tables and its quota.
        """
        return self._native.grant(reader, None if tables is None else strings(tables), quota), _same

    def _invite(
        self,
        reader: str,
        tables: Iterable[str],
        *,
        expires: datetime | None = None,
        quota: int | None = None,
    ) -> Call[Credential]:
        """Lets `reader` query those of `tables` whose audience is members. It tells no server."""
        job, _ = self._invite_many([reader], tables, expires=expires, quota=quota)
        return job, lambda made: made[0]

    def _invite_many(
        self,
        readers: Iterable[str],
        tables: Iterable[str],
        *,
        expires: datetime | None = None,
        quota: int | None = None,
    ) -> Call[list[Credential]]:
        """As `invite` for each of `readers`, with one write to the disk for all."""
        end = None if expires is None else max(0, int(expires.timestamp()))
        return self._native.invite(strings(readers), strings(tables), end, quota), list

    def _invite_public(self) -> Call[Credential]:
        """The credential with which anyone can query the public tables. It holds no secret."""
        return self._native.invite_public(), _same

    def _revoke(self, reader: str) -> Call[None]:
        """Ends the access of a name or an ID for good."""
        return self._native.revoke(reader), ignore

    def _reshare(self, name: str) -> Call[int]:
        """Rebuilds `name` from its verified shares onto the current servers."""
        return self._native.reshare(name), int

    def _drop(self, name: str) -> Call[None]:
        """Removes `name` from every server."""
        return self._native.drop_table(name), ignore

    def _close(self) -> Call[None]:
        """Closes its connections, so that the servers free their places at once."""
        return self._native.close(), ignore


def _percent(max_shrink: int | None) -> int | None:
    if max_shrink is not None and not 0 <= max_shrink <= 100:
        raise UsageError("`max_shrink` is a whole percentage, from 0 to 100")
    return max_shrink


def _same(credential: Credential) -> Credential:
    return credential


class Owner(_Owner):
    """Loads tables, and decides who holds them and who reads them."""

    add_servers = blocking(_Owner._add_servers)
    load = blocking(_Owner._load)
    load_matrix = blocking(_Owner._load_matrix)
    load_polynomial = blocking(_Owner._load_polynomial)
    update = blocking(_Owner._update)
    grant = blocking(_Owner._grant)
    invite = blocking(_Owner._invite)
    invite_many = blocking(_Owner._invite_many)
    invite_public = blocking(_Owner._invite_public)
    revoke = blocking(_Owner._revoke)
    reshare = blocking(_Owner._reshare)
    drop = blocking(_Owner._drop)
    close = blocking(_Owner._close)

    @blocking
    def reader(self) -> Call[Reader]:
        """The owner as a reader of all its tables."""
        return self._native.reader(), lambda made: Reader._around(made, self._settings)

    def __enter__(self) -> "Owner":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncOwner(_Owner):
    """An `Owner` for asyncio. The next change finishes or clears one that was cancelled."""

    add_servers = awaitable(_Owner._add_servers)
    load = awaitable(_Owner._load)
    load_matrix = awaitable(_Owner._load_matrix)
    load_polynomial = awaitable(_Owner._load_polynomial)
    update = awaitable(_Owner._update)
    grant = awaitable(_Owner._grant)
    invite = awaitable(_Owner._invite)
    invite_many = awaitable(_Owner._invite_many)
    invite_public = awaitable(_Owner._invite_public)
    revoke = awaitable(_Owner._revoke)
    reshare = awaitable(_Owner._reshare)
    drop = awaitable(_Owner._drop)
    close = awaitable(_Owner._close)

    @awaitable
    def reader(self) -> Call[AsyncReader]:
        """The owner as a reader of all its tables."""
        return self._native.reader(), lambda made: AsyncReader._around(made, self._settings)

    async def __aenter__(self) -> "AsyncOwner":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
