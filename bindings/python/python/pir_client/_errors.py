"""Exceptions, one for each exit code with which `pir` fails."""

from collections.abc import Iterable
from datetime import datetime, timezone
from typing import ClassVar, NamedTuple

# A server may name any time, and not every system can show one past the year 3000.
_LATEST = 32_503_680_000


class ServerFault(NamedTuple):
    """A server, and what it did."""

    id: str
    address: str
    lied: bool
    message: str


class PirError(Exception):
    """Why there is no result. `servers` has those that are at fault, if any are."""

    exit_code: ClassVar[int]

    def __init__(self, message: str, servers: Iterable[tuple[str, str, bool, str]] = ()) -> None:
        super().__init__(message)
        self.servers = [ServerFault(*server) for server in servers]


class UsageError(PirError):
    """Bad usage or input, an unknown table, or a local file that cannot be used."""

    exit_code = 2


class VerificationError(PirError):
    """A server lied, and no other could take its place."""

    exit_code = 3


class UnavailableError(PirError):
    """A server is unreachable or refused, and no other could take its place."""

    exit_code = 4


class UnfinishedError(UnavailableError):
    """The change is recorded and may be in force, but some servers have missed it."""


class QuotaError(UnavailableError):
    """The call would pass the credential's quota. `until` is when the count starts again."""

    def __init__(
        self, message: str, servers: Iterable[tuple[str, str, bool, str]] = (), until: int = 0
    ) -> None:
        super().__init__(message, servers)
        self.until = datetime.fromtimestamp(min(until, _LATEST), timezone.utc)


class PirWarning(UserWarning):
    """Something to check, such as a skipped line or a server that a lookup did without."""
