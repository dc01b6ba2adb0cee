"""Verified products, in the form that their vectors came in."""

import sys
import warnings
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, TypeAlias

from ._errors import PirWarning
from ._numbers import Form

Labels: TypeAlias = list[str] | None
# Each vector's values, the labels of the matrix's rows and of the vectors, the largest error from
# rounding, and whether the values are residues.
Computed: TypeAlias = tuple[list[list[str]], Labels, Labels, str | None, bool]


class Product(list[Decimal]):
    """The exact value of each row. `labels` has the rows' labels, if the matrix does.

    In a batch from a file, `label` is that of its vector.
    """

    def __init__(self, values: Iterable[str], labels: Labels, label: str | None = None) -> None:
        super().__init__(map(Decimal, values))
        self.labels = labels
        self.label = label


def shaped(computed: Computed, form: Form, given: Any, exact: bool | None) -> Any:
    rows, labels, names, error, is_modular = computed
    if error is not None:
        warnings.warn(f"rounding has moved each result by at most {error}", PirWarning, 4)
    if exact is None:
        # A float cannot hold a residue.
        exact = is_modular or form in ("vector", "rows")
    values: list[Any] = [
        Product(row, labels, names[n] if names else None) if exact else list(map(float, row))
        for n, row in enumerate(rows)
    ]
    if form == "rows":
        return values
    if form == "vector":
        is_array = hasattr(given, "dtype") and not exact
        return sys.modules["numpy"].array(values[0]) if is_array else values[0]
    array = sys.modules["numpy"].array(values, dtype=object if exact else float)
    if form == "array":
        return array
    if form == "series":
        return sys.modules["pandas"].Series(array[0], index=labels, name=given.name)
    return sys.modules["pandas"].DataFrame(array, index=given.index, columns=labels)
