"""Separate a whole recording at once, from files to files."""

import time
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from streamsep.inputs.alignment import open_in_step
from streamsep.inputs.files import Paths, Recording
from streamsep.outputs import rttm
from streamsep.outputs.directions import DirectionsFile
from streamsep.outputs.folder import SourceFiles, claim, make_folder
from streamsep.outputs.view import View
from streamsep.runs.plan import SUGGESTION, Plan, check_outputs, input_facts, make_plan
from streamsep.runs.request import Request
from streamsep.runs.resampling import resample_pieces
from streamsep.runs.summary import Summary, direction_facts, new_summary, unassigned_facts, write_summary


def run_offline(
    paths: Paths,
    request: Request,
    view: View | None = None,
    plot: Path | None = None,
    on_checked: Callable[[], None] = lambda: None,
) -> Summary:
    """Returns what run.json holds. `on_checked` is called between the checks and the work."""
    view = view or View()
    check_outputs(request, paths)
    if plot:
        from streamsep.outputs.plots import check_plot

        check_plot(plot, request.overwrite)
        claim([plot], request.overwrite, [*paths, *request.files_read()])
    microphones = request.microphones()
    with open_in_step(paths, request.raw, request.align) as recording:
        rate = recording.rate
        plan = make_plan(request, microphones, recording, request.rate or rate, rate, streaming=False)
        on_checked()
        facts, plotted = _separate(recording, request, plan, view, bool(plot))
    summary = new_summary(
        mode="offline",
        recording=request.recording,
        **input_facts(paths, request),
        **plan.facts() | facts,
        latency_ms=1000 * facts["samples"] / rate,
        dropped_samples=0,
    )
    if request.out:
        write_summary(request.out, summary)
    if plot:
        from streamsep.outputs.plots import plot_offline

        make_folder(plot.parent)
        plot_offline(plot, *plotted)
    return summary


def _separate(recording: Recording, request: Request, plan: Plan, view: View, plots: bool) -> tuple[Summary, Any]:
    """Write the sources. Returns what the run adds to run.json, and with `plots` the arguments for its figure."""
    # Imported here, so that a faulty file is refused without waiting for numba.
    from streamsep.pipeline.driver import driver_of
    from streamsep.runs.compiling import compile_for
    from streamsep.runs.rereading import RecordedSignal

    settings, rate, out = plan.settings, recording.rate, request.out
    costs: list[float] = []

    def progress(done: int, total: int, cost: Callable[[], float] | None) -> None:
        view.progress(done, total, path.progress_unit)
        if plots and cost and path.has_cost:
            costs[done - 1 :] = [cost()]  # a second model, of the times without a fault, starts again

    def write(overwrite: bool) -> list[np.ndarray]:
        layout, kept = (path.outputs, rate, plan.output_channels, overwrite, path.has_unassigned), []
        has_directions = request.about().finds_talkers and settings.array is not None
        with SourceFiles(out, *layout) if out else nullcontext() as files:
            directions = DirectionsFile(out) if out and has_directions else None
            for piece in resample_pieces(path.pieces(), settings.rate, rate, path.shape, signal.input_length):
                bearings = path.take_bearings()
                if directions:
                    directions.add(bearings)
                if files:
                    files.write(piece)
                if plots:
                    kept.append((piece[:, :, 0] if settings.images else piece)[:, : path.outputs].copy())
        return kept

    with ExitStack() as stack:
        signal = stack.enter_context(RecordedSignal(recording, plan, out, plots))
        path = driver_of(settings).offline_path(signal, settings)
        for notice in (said := list(recording.notices)):
            view.warn(notice)
        if request.suggests_auto:
            view.say(SUGGESTION)
        compile_for(settings, view, offline=True)  # first, to keep this out of `rtf`
        began = time.perf_counter()
        stack.enter_context(threadpool_limits(1))
        path.fit(progress)
        kept = write(request.overwrite)
        while path.drop_unheard():
            kept = write(overwrite=True)
        rtf = (time.perf_counter() - began) * rate / signal.input_length
    if out and path.turns is not None:
        for name in rttm.NAMES:
            rttm.TurnsFile(out, [*(path.speaker_turns or ()), *path.unassigned_turns], name, request.recording)
    notices, status = [*recording.notices, *path.notices], path.status
    for notice in notices[len(said) :]:
        view.warn(notice)
    facts = {"sources": path.outputs, "samples": signal.input_length, "rtf": rtf, "warnings": notices}
    plotted = plots and (np.concatenate(signal.first_channel or ()), np.concatenate(kept), rate, costs, path.turns)
    return facts | plan.reference_facts(status.references) | direction_facts(status) | unassigned_facts(path), plotted
