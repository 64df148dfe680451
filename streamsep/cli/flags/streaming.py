"""What the commands that stream have in common."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamsep.outputs.terminal import terminal_view
from streamsep.outputs.view import View
from streamsep.runs.stop import Stop


@contextmanager
def at_the_terminal() -> Iterator[tuple[View, Stop]]:
    """A view on standard error, and a stop that Ctrl-C and SIGTERM request."""
    with Stop(is_running=False).on_signals() as stop, terminal_view() as view:
        yield view, stop
