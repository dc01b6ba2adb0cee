"""Private, verified lookups on servers that you need not trust."""

from ._errors import (
    PirError,
    PirWarning,
    QuotaError,
    ServerFault,
    UnavailableError,
    UnfinishedError,
    UsageError,
    VerificationError,
)
from ._native import Credential
from ._owner import AsyncOwner, Owner, Updated
from ._products import Product
from ._reader import AsyncReader, Reader
from ._sources import Reading

__all__ = [
    "AsyncOwner",
    "AsyncReader",
    "Credential",
    "Owner",
    "PirError",
    "PirWarning",
    "Product",
    "QuotaError",
    "Reader",
    "Reading",
    "ServerFault",
    "UnavailableError",
    "UnfinishedError",
    "Updated",
    "UsageError",
    "VerificationError",
]
