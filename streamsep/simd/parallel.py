"""Share work between threads. Kernels, FFTs and large NumPy operations release the GIL."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from os import getpid
from typing import Any, TypeVar

Result = TypeVar("Result")
Span = tuple[int, int]

FRAMES_AT_ONCE = 32  # of a long recording, so that temporary arrays stay in cache

_is_sharing = ContextVar("is_sharing", default=False)  # then every thread is busy, so a nested call stays on its own


def in_parallel(threads: int, count: int, function: Callable[..., Result], *arguments: Any) -> list[Result]:
    """`function(first, last, *arguments)` for spans that cover `range(count)`, in their order."""
    if threads < 2 or count < 2 or _is_sharing.get():
        return [function(0, count, *arguments)]
    return _share(threads, _shrinking_spans(threads, count), function, *arguments)


def in_pieces(threads: int, count: int, length: int, function: Callable[[slice], Result]) -> list[Result]:
    """`function(piece)` for pieces of this length, in their order. They are the same for any number of threads."""
    if 0 < count <= length:
        return [function(slice(0, count))]
    spans = [(first, min(first + length, count)) for first in range(0, count, length)]
    return _share(threads, spans, lambda first, last: function(slice(first, last)))


def _shrinking_spans(threads: int, count: int) -> list[Span]:
    """Long ones first, for few calls; short ones last, so that a thread that was held up makes nobody wait long."""
    spans, first, shortest = [], 0, max(1, count // (8 * threads))
    while first < count:
        last = min(count, first + max(shortest, 2 * (count - first) // (3 * threads)))
        spans.append((first, last))
        first = last
    return spans


def _share(threads: int, spans: list[Span], function: Callable[..., Result], *arguments: Any) -> list[Result]:
    if threads < 2 or len(spans) < 2 or _is_sharing.get():
        return [function(*span, *arguments) for span in spans]
    waiting, results = deque(spans), {}

    def work() -> None:
        _is_sharing.set(True)
        try:
            while True:
                try:
                    span = waiting.popleft()
                except IndexError:
                    return
                results[span] = function(*span, *arguments)
        finally:
            _is_sharing.set(False)
            waiting.clear()  # after an error or Ctrl-C, the others stop too

    helpers = [_pool(threads - 1, getpid()).submit(work) for _ in range(min(threads, len(spans)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():  # one that never began may be queued behind another caller's work
            helper.result()
    return [results[span] for span in spans]


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(count, "streamsep-kernel")
