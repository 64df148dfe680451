"""Ending a command in good order."""

import signal
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from types import FrameType
from typing import Any, Self

_IMPATIENT_SECONDS = 2  # a signal repeated sooner is the same one, passed on by `timeout` or a wrapper script
_INSIST_SECONDS = 0.02
_CONSOLE_ENDINGS = (2, 5, 6)  # close, log off, shut down
_CONSOLE_GRACE_SECONDS = 4.5  # of the 5 that Windows allows


class _Interrupt(KeyboardInterrupt):
    """Once the plain class has passed through an `exec`, as in making a dataclass, Python dies of SIGINT on exit."""


class Stop:
    """A request to end. Any thread may make it. It takes no lock, so a signal handler may too."""

    def __init__(self, is_running: bool = True) -> None:
        self.is_running = is_running  # until then there is nothing to flush, and a signal interrupts at once
        self._requested_at: float | None = None
        self._interrupt: Callable[[], _Interrupt | None] | None = None  # weak, so it is alive only on its way up

    @property
    def requested(self) -> bool:
        return self._requested_at is not None

    def request(self) -> None:
        self._requested_at = self._requested_at or time.monotonic()

    @contextmanager
    def on_signals(self) -> Iterator[Self]:
        """Ctrl-C, SIGTERM and a closed terminal make the request. Only the main thread can enter this.

        An interrupt leaves as a KeyboardInterrupt, whatever the code that it struck has made of it.
        """
        numbers = [signal.SIGINT, signal.SIGTERM]
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # ignored under nohup
            numbers.append(signal.SIGHUP)
        with ExitStack() as self._until_left:
            for number in numbers:
                self._until_left.callback(signal.signal, number, signal.signal(number, self._handle))
            if sys.platform == "win32":
                self._until_left.enter_context(_on_console_close())
            try:
                yield self
            except Exception as error:
                if self._interrupt:
                    raise _Interrupt from error
                raise

    def _handle(self, _number: int, frame: FrameType | None) -> None:
        is_first = not self.requested
        is_impatient = time.monotonic() - (self._requested_at or inf) > _IMPATIENT_SECONDS
        self.request()
        if is_first and not self.is_running:
            self._until_left.enter_context(_insisting(self._owes_interrupt))
        if is_impatient or (self._owes_interrupt() and not _is_in_llvm(frame)):
            raise self._new_interrupt()

    def _owes_interrupt(self) -> bool:
        return not self.is_running and not (self._interrupt and self._interrupt())

    def _new_interrupt(self) -> _Interrupt:
        interrupt = _Interrupt()
        self._interrupt = weakref.ref(interrupt)
        return interrupt


@contextmanager
def _on_console_close() -> Iterator[None]:
    """Windows sends no signal when its console is closed, and ends the process as soon as a handler returns."""
    import ctypes

    has_left = threading.Event()

    def handle(event: int) -> bool:
        if event not in _CONSOLE_ENDINGS:
            return False
        _signal_main_thread()
        has_left.wait(_CONSOLE_GRACE_SECONDS)
        return True

    windows: Any = ctypes  # which has these names only there
    handler = windows.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
    windows.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        has_left.set()
        windows.windll.kernel32.SetConsoleCtrlHandler(handler, False)


def _is_in_llvm(frame: FrameType | None) -> bool:
    """An exception in the middle of numba's bindings can end in a segmentation fault."""
    return frame is not None and any(
        each.f_globals.get("__name__", "").startswith("llvmlite.binding") for each, _ in traceback.walk_stack(frame)
    )


@contextmanager
def _insisting(is_owed: Callable[[], bool]) -> Iterator[None]:
    """Repeat the signal while an interrupt is owed: finalisers, callbacks from C and some imports swallow one."""
    has_left = threading.Event()

    def repeat() -> None:
        while not has_left.wait(_INSIST_SECONDS):
            if is_owed():
                _signal_main_thread()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    report, sys.unraisablehook = sys.unraisablehook, lambda _: None  # nor is what was swallowed worth a traceback
    try:
        yield
    finally:
        sys.unraisablehook = report
        has_left.set()
        thread.join()


def _signal_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # which also ends a blocking call
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)
