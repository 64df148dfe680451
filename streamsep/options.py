"""Named values that users set, checked the same way from the command line, a config file and Python."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf, isfinite
from numbers import Real
from typing import Any

import numpy as np

from streamsep.errors import UsageError

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown `word`: the nearest known one, or else all of them."""
    names = list(known)
    nearest = get_close_matches(word[:100].lower(), names, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(names)}."


def _items(value: Any) -> Iterable[Any]:
    if isinstance(value, str):
        return value.split(",")
    return value if isinstance(value, set | frozenset) else np.ravel(np.asarray(value, object))


@dataclass(frozen=True)
class Option:
    """`kind` is bool, int, float, str (one of `choices`), tuple (of numbers; "30,120" as text), or set.

    A set is any of `choices`, or "all" or "none". It is kept as a tuple, in the order of the choices.
    """

    name: str
    kind: type
    default: Any
    help: str
    least: float = -inf
    most: float = inf
    choices: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        """The checked value, from itself or from its text; None means the default."""
        if value is None:
            return self.default
        if self.kind is bool:
            return _TRUTHS[self._one_of(value, _TRUTHS, "true or false")]
        if self.kind is str:
            return self._one_of(value, self.choices, f"one of {', '.join(self.choices)}")
        if self.kind is tuple:
            return tuple(self._number(item) for item in _items(value))
        if self.kind is set:
            wanted = f"all, none, or some of {', '.join(self.choices)}"
            words = {self._one_of(item, (*self.choices, "all", "none"), wanted) for item in _items(value)}
            return tuple(choice for choice in self.choices if words & {choice, "all"})
        return self.kind(self._number(value))

    def _one_of(self, value: Any, words: Iterable[str], wanted: str) -> str:
        word = str(value).strip().lower()
        if word not in words:
            raise UsageError(f"{self.name} must be {wanted}, not {value!r}.")
        return word

    def _number(self, value: Any) -> float:
        wanted = "a whole number" if self.kind is int else "a number"
        try:
            number = float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else inf
        except (ValueError, OverflowError):
            number = inf
        if not isfinite(number) or (self.kind is int and not number.is_integer()):
            raise UsageError(f"{self.name} must be {wanted}, not {value!r}.")
        if not self.least <= number <= self.most:
            span = (
                f"of at least {self.least:.10g}" if self.most == inf else f"from {self.least:.10g} to {self.most:.10g}"
            )
            raise UsageError(f"{self.name} must be {wanted} {span}, not {value}.")
        return number
