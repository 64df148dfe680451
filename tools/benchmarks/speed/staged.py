"""streamsep with a clock on each stage of its stream: python -m tools.benchmarks.speed.staged REPORT ARGUMENT ...

The times are processor time, from the first hop to the last. They go into the file REPORT, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from streamsep import cli
from streamsep.conversation.engine import Conversation
from streamsep.pipeline.frontend.dereverberation import Dereverberation
from streamsep.pipeline.path import Path as SignalPath
from streamsep.pipeline.stream import Pipeline
from streamsep.runs.streaming.separating import Separating

STAGES = {
    "Health": (SignalPath, "examine"),
    "Dereverberation": (Dereverberation, "process"),
    "Finding": (Conversation, "_track"),
    "Learning": (Conversation, "_learn"),
    "Rest of the hop": (Pipeline, "process"),
}
EDGES = "Edges and other threads"


class _Clocks:
    def __init__(self) -> None:
        self._spent = dict.fromkeys(STAGES, 0.0)
        self._counted = 0.0
        self._hops: list[tuple[float, float, float]] = []  # by the wall, the process and the audio's thread

    def staged(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            began = time.thread_time() - self._counted
            result = function(*arguments)
            own = time.thread_time() - self._counted - began if self._hops else 0  # less the stages within it
            self._spent[name] += own
            self._counted += own
            return result

        return run

    def counting(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            self._hops.append((time.monotonic(), time.process_time(), time.thread_time()))
            return function(*arguments)

        return run

    def report(self) -> dict[str, Any]:
        wall, process, _ = np.subtract(self._hops[-1], self._hops[0])
        shares = {**self._spent, EDGES: process - self._counted}
        milliseconds = 1000 * np.diff(np.array(self._hops)[:, 2])
        return {
            "shares": {name: seconds / wall for name, seconds in shares.items()},
            "hops_ms": np.quantile(milliseconds, (0.999, 1)).tolist(),
            "peak_mib": int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024,
        }


def main(report: str, *arguments: str) -> None:
    clocks = _Clocks()
    for name, (owner, method) in STAGES.items():
        setattr(owner, method, clocks.staged(name, getattr(owner, method)))
    setattr(Separating, "process", clocks.counting(Separating.process))  # noqa: B010 - mypy refuses the assignment
    assert cli.run(list(arguments)) == 0
    Path(report).write_text(json.dumps(clocks.report()))


if __name__ == "__main__":
    main(*sys.argv[1:])
