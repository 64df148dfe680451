"""Typed records of arrays: what a model has learned, and what it keeps for each frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, dataclass_transform

import numpy as np


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record:
    """Every subclass is a dataclass, whose fields are arrays, other records, or None for an array that is not in use.

    A subclass of a model extends its parent's record with `Extended(**vars(record), more=...)`.
    """

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False)

    def named(self) -> dict[str, np.ndarray]:
        """The arrays themselves, by the names under which they are saved: `inner_field` for one of an inner record."""
        arrays: dict[str, np.ndarray] = {}
        for name, value in vars(self).items():
            if isinstance(value, Record):
                arrays |= {f"{name}_{inner}": array for inner, array in value.named().items()}
            elif value is not None:
                arrays[name] = value
        return arrays

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """A record of the same kind, with the function's result for each array."""

        def mapped(value: Any) -> Any:
            return value.map(function) if isinstance(value, Record) else None if value is None else function(value)

        return type(self)(**{name: mapped(value) for name, value in vars(self).items()})

    def fill_from(self, other: "Record") -> None:
        """Overwrite the arrays, in place, with those of another record of the same kind and shapes."""
        for own, theirs in zip(self.named().values(), other.named().values(), strict=True):
            own[...] = theirs


class FrameRecord(Record):
    """Arrays with time as axis 0. Its `len` counts frames, and a slice of it holds views of a span of frames."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, span: slice) -> Self:
        return self.map(lambda values: values[span])

    def after(self, earlier: Sequence[Self]) -> Self:
        """A copy of the `earlier` frames, followed by these."""
        columns = zip(*(each.named().values() for each in (*earlier, self)), strict=True)
        return self.map(lambda _: np.concatenate(next(columns)))
