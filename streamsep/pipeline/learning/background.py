"""Run learning beside the audio, so that a slow block delays the next model and never a sample."""

from collections import deque
from collections.abc import Callable
from threading import Condition, Thread

_BACKLOG = 4  # jobs; older ones are shed


class Background:
    """One thread that takes jobs in order. A job's exception is raised by the next call."""

    def __init__(self) -> None:
        self._jobs: deque[Callable[[], None]] = deque(maxlen=_BACKLOG)
        self._changed = Condition()
        self._closing = False
        self._failure: Exception | None = None
        self._thread = Thread(target=self._work, name="streamsep-learner", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], None]) -> bool:
        """Returns whether an older job had to be shed for it."""
        self._raise_failure()
        with self._changed:
            is_full = len(self._jobs) == _BACKLOG
            self._jobs.append(job)
            self._changed.notify()
        return is_full

    def close(self) -> None:
        """Finish the waiting jobs and end the thread."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self._raise_failure()

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs or self._closing)
                if not self._jobs:
                    return
                job = self._jobs.popleft()
            try:
                job()
            except Exception as failure:
                self._failure = self._failure or failure  # the first is the cause of the rest
