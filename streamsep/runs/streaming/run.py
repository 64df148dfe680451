"""Separate any input as a stream. `live` and `replay` differ only in the input that they bring."""

from collections.abc import Callable
from contextlib import ExitStack
from math import inf
from typing import Any

from threadpoolctl import threadpool_limits

from streamsep.inputs.base import Input
from streamsep.model_file import load_model, save_model
from streamsep.outputs.folder import make_folder
from streamsep.outputs.view import View
from streamsep.pipeline.stream import Pipeline, compile_kernels
from streamsep.runs.plan import COMPILING, SUGGESTION, Plan
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.loop import StreamLoop, announce, open_publisher
from streamsep.runs.streaming.separating import Separating
from streamsep.runs.summary import Summary, direction_facts, new_summary, write_summary


def run_stream(
    source: Input,
    plan: Plan,
    request: Request,
    view: View,
    stop: Stop,
    facts: dict[str, Any],
    on_publishing: Callable[[str], None] = lambda _: None,
) -> Summary:
    """`facts` open run.json. By the time end/ is published, every file is complete."""
    settings, is_paced = plan.settings, source.speed != inf
    with ExitStack() as stack:
        publisher = None
        if request.publish:
            publisher = stack.enter_context(open_publisher(request, plan.output_rate, stop, lossless=not is_paced))
        pipeline = Pipeline(settings, realtime=is_paced, labels=plan.channels.used)
        stack.callback(pipeline.close)
        if request.load_model:
            load_model(request.load_model, pipeline)
        if publisher:
            announce(publisher, request, view)
            on_publishing(publisher.endpoint)
        compile_kernels(settings, lambda: view.say(COMPILING))
        if request.suggests_auto:
            view.say(SUGGESTION)
        stack.enter_context(threadpool_limits(1))
        stage = Separating(plan, pipeline, source.speed, publisher)
        loop = StreamLoop(source, plan.channels, stage, publisher, view)
        has_run = loop.run(request, stop)
        status = loop.status
        summary = new_summary(
            **facts,
            **plan.facts() | {"sources": pipeline.outputs},
            samples=loop.samples,
            rtf=loop.work.rtf(),
            latency_ms=stage.latency_ms,
            dropped_samples=status.dropped_samples,
            unlearned_blocks=status.unlearned_blocks,
            resets=status.resets,
            interrupted=stop.requested,
            **direction_facts(pipeline.status()),
            warnings=loop.warnings,
        )
        if has_run and request.save_model:
            make_folder(request.save_model.parent)
            save_model(request.save_model, pipeline)
        if has_run and request.out:
            write_summary(request.out, summary)
    return summary
