"""Stream a recording through the same path as live."""

from collections.abc import Callable
from math import inf

from streamsep.inputs.alignment import open_in_step
from streamsep.inputs.files import Paths
from streamsep.inputs.replay import ReplayInput
from streamsep.outputs.view import View
from streamsep.runs.plan import check_outputs, input_facts, make_plan
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.summary import Summary


def run_replay(
    paths: Paths,
    request: Request,
    speed: float | None = None,
    view: View | None = None,
    stop: Stop | None = None,
    on_publishing: Callable[[str], None] = lambda _: None,
) -> Summary:
    """Returns what run.json holds. `speed` may be `math.inf`; `on_publishing` is told the bound endpoint."""
    check_outputs(request, paths)
    microphones = request.microphones()
    with ReplayInput(open_in_step(paths, request.raw, request.align), speed) as source:
        plan = make_plan(request, microphones, source, request.rate or source.rate, source.rate, streaming=True)
        # Here, so that a faulty file is refused without loading numba.
        from streamsep.runs.streaming.run import run_stream

        speed_fact = "max" if source.speed == inf else source.speed
        facts = {"mode": "replay", **input_facts(paths, request), "speed": speed_fact}
        return run_stream(source, plan, request, view or View(), stop or Stop(), facts, on_publishing)
