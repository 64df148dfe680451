"""What a run tells its user."""

from streamsep.wire.status import StatusReport


class View:
    """Shows nothing. `terminal_view` gives one that does. No call may block."""

    shows_each_status = False

    def say(self, sentence: str) -> None:
        pass

    def warn(self, sentence: str) -> None:
        self.say(f"Warning: {sentence}")

    def result(self, line: str) -> None:
        """A line for standard output."""

    def progress(self, done: int, total: int, unit: str = "Iteration") -> None:
        """Of any long work."""

    def end_progress(self) -> None:
        pass

    def status(self, seconds: float, report: StatusReport) -> None:
        """A stream's position, and its newest status."""
