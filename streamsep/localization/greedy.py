"""Choose a few candidates that together explain many observations: greedy facility location.

`scores` are (observations, candidates). Each observation is credited only to the chosen candidate that suits it best.
So a source counts wherever it dominates, however quiet it is, and a loud source's side lobes add nothing.
"""

from collections.abc import Iterable, Sequence

import numpy as np


def gains(scores: np.ndarray, chosen: Sequence[int] | np.ndarray) -> np.ndarray:
    """What each candidate would add to the total score of the chosen ones."""
    explained = scores[:, chosen].max(1, keepdims=True) if len(chosen) else scores.min(1, keepdims=True)
    return np.maximum(scores - explained, 0).sum(0)


def choose(scores: np.ndarray, count: int, start: Iterable[int] = ()) -> list[int]:
    """The indices of `count` candidates. Three times over, each is chosen as the best given the others."""
    chosen = list(start)
    for _ in range(3 * count):
        chosen = chosen[1:] if len(chosen) == count else chosen
        chosen.append(int(gains(scores, chosen).argmax()))
    return chosen
