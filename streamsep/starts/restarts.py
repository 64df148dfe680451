"""When a model that starts from clustering starts again, as a stream hears more."""

from math import inf

from streamsep.settings import WINDOW_SECONDS

_LAST_START_SECONDS = 0.95 * WINDOW_SECONDS


def restart_is_due(started: float, heard: float, in_window: float = inf) -> bool:
    """Whether the signal heard has doubled since the latest start, or has just filled the window. All in seconds.

    `started` is the signal heard at that start, and `in_window` what the window holds. A start sees only the window,
    which in a resumed stream is short at first, and none may see less than the one before.
    """
    return in_window >= started and started < _LAST_START_SECONDS and heard >= min(2 * started, _LAST_START_SECONDS)
