"""Separate any input as a stream. `live` and `replay` differ only in the input that they bring."""

import os
import traceback
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from itertools import count
from math import inf
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from streamsep.errors import MethodError, UsageError
from streamsep.inputs.base import Input
from streamsep.model_file import check_savable, load_model, save_model
from streamsep.outputs.folder import make_folder
from streamsep.outputs.view import View
from streamsep.pipeline.stream import Pipeline
from streamsep.runs.compiling import BackgroundCompiler, compile_for
from streamsep.runs.plan import SUGGESTION, Plan
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.streaming.loop import StreamLoop, announce, open_publisher
from streamsep.runs.streaming.separating import Separating
from streamsep.runs.streaming.steering import Steered
from streamsep.runs.summary import Summary, direction_facts, new_summary, unassigned_facts, write_summary
from streamsep.wire.control import ControlSocket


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
    if request.save_model:
        check_savable(settings)
    with ExitStack() as stack:
        publisher = None
        if request.publish:
            publisher = stack.enter_context(open_publisher(request, plan.output_rate, stop, lossless=not is_paced))
        control = None
        if request.control is not None:
            control = stack.enter_context(ControlSocket(request.control, request.security))
        compiler = BackgroundCompiler()
        stack.callback(compiler.close)
        is_compiled = compiler.is_compiled if is_paced else lambda _: True
        pipeline = Pipeline(settings, is_paced, plan.channels.used, is_compiled)
        stack.callback(pipeline.path.close)
        if request.load_model:
            load_model(request.load_model, pipeline)
        if publisher:
            announce(publisher, request, view)
            on_publishing(publisher.endpoint)
        compile_for(settings, view)
        if request.suggests_auto:
            view.say(SUGGESTION)
        stack.enter_context(threadpool_limits(1))
        stage = Separating(plan, pipeline, source.speed, publisher)
        steered = Steered(stage, pipeline)
        loop = StreamLoop(source, plan.channels, steered if control else stage, publisher, view)
        failure = None
        try:
            with control.serving(lambda command: steered.obey(command, loop.status)) if control else nullcontext():
                if control:
                    view.say(f"Taking commands on {control.endpoint}")
                has_run = loop.run(request, stop)
        except MethodError as error:  # what was separated until then is a run like any other
            has_run, failure = True, error
            with suppress(MethodError):
                pipeline.path.close()
        except UsageError:  # such as a full disk, which need not cost the model too
            if request.save_model and loop.samples:
                with suppress(UsageError):
                    _save(request.save_model, pipeline, request.overwrite, view)
            raise
        status = loop.status
        summary = new_summary(
            **facts,
            recording=request.recording,
            **plan.facts() | {"sources": pipeline.path.outputs},
            control=control and control.endpoint,
            samples=loop.samples,
            rtf=loop.work.rtf(),
            latency_ms=stage.latency_ms,
            dropped_samples=status.dropped_samples,
            unlearned_blocks=status.unlearned_blocks,
            resets=status.resets,
            interrupted=stop.requested,
            **plan.reference_facts(pipeline.path.status().references),
            **direction_facts(pipeline.path.status()),
            **unassigned_facts(pipeline.path),
            warnings=loop.warnings,
        )
        if failure:
            summary |= {"samples": stage.written, "error": str(failure)}
            summary |= (
                {"traceback": "".join(traceback.format_exception(failure.__cause__))} if failure.__cause__ else {}
            )
        if has_run and request.save_model:
            _save(request.save_model, pipeline, request.overwrite, view)
        if has_run and request.out:
            write_summary(request.out, summary)
        if failure:
            raise failure
    return summary


def _save(path: Path, pipeline: Pipeline, overwrite: bool, view: View) -> None:
    """The name was free when the run began. If a file has taken it since, both are kept."""
    names = (path.with_stem(f"{path.stem}-{number}") if number > 1 else path for number in count(1))
    free = path if overwrite else next(name for name in names if not os.path.lexists(name))
    make_folder(path.parent)
    save_model(free, pipeline)
    if free != path:
        view.warn(f"{path} appeared during the run, so the model is in {free}.")
