"""Separate a whole recording at once, from files to files."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamsep.inputs.alignment import open_in_step
from streamsep.inputs.files import Paths, Recording
from streamsep.outputs.folder import SourceFiles, claim, make_folder
from streamsep.outputs.view import View
from streamsep.runs.plan import SUGGESTION, Plan, check_outputs, input_facts, make_plan
from streamsep.runs.request import Request
from streamsep.runs.resampling import resample
from streamsep.runs.summary import Summary, new_summary, write_summary
from streamsep.turns import Turn

_WRITE_SAMPLES = 2**16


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
        run = _Run(request, plan, view, plot)
        facts = run.conversation(recording) if plan.finds_talkers else run.full_batch(recording)
    summary = new_summary(
        mode="offline",
        **input_facts(paths, request),
        **plan.facts() | facts,
        latency_ms=1000 * facts["samples"] / rate,
        dropped_samples=0,
    )
    if request.out:
        write_summary(request.out, summary)
    if plot and run.plotted:
        from streamsep.outputs.plots import plot_offline

        make_folder(plot.parent)
        plot_offline(plot, *run.plotted, rate, run.costs, run.turns)
    return summary


class _Run:
    """Each way to separate writes the sources, and returns what it adds to run.json.

    They import the numerical code themselves, so that a faulty file is refused without waiting for numba.
    """

    def __init__(self, request: Request, plan: Plan, view: View, plot: Path | None) -> None:
        self._request, self._plan, self._view, self._plot = request, plan, view, plot
        self.costs: list[float] = []
        self.turns: list[Turn] | None = None
        self.plotted: tuple[np.ndarray, np.ndarray] | None = None  # the mixture and the sources

    def full_batch(self, recording: Recording) -> Summary:
        from streamsep.pipeline.frontend.health import Health
        from streamsep.pipeline.fullbatch import check_length, separate_recording
        from streamsep.runs.compiling import compile_for, compile_full_batch

        request, plan, view = self._request, self._plan, self._view
        settings, rate = plan.settings, recording.rate
        mixture = recording.read_all(
            lambda length: check_length(settings, length * settings.rate // rate), plan.channels.used
        )
        health = Health.of(settings, plan.channels.used)
        mixture = health.mend(mixture)  # before the resampler, which would spread a NaN
        recording.notices += health.take_notices()
        self._warn(recording.notices)
        if request.suggests_auto:
            view.say(SUGGESTION)
        compile_for(compile_full_batch, settings, view)  # first, to keep this out of `rtf`

        def report(done: int, total: int, cost: Callable[[], float]) -> None:
            view.progress(done, total)
            if self._plot:
                self.costs[done - 1 :] = [cost()]  # a second model, of the times without a fault, starts again

        began = time.perf_counter()
        with threadpool_limits(1):
            separation = separate_recording(
                resample(mixture, rate, settings.rate), settings, report, plan.channels.used
            )
        audio = resample(separation.audio, settings.rate, rate, len(mixture))
        facts: Summary = {"samples": len(mixture), "rtf": (time.perf_counter() - began) * rate / len(mixture)}
        self._warn(separation.notices)
        if request.out:
            with SourceFiles(request.out, settings.sources, rate, plan.output_channels, request.overwrite) as files:
                for piece in np.split(audio, range(_WRITE_SAMPLES, len(audio), _WRITE_SAMPLES)):
                    files.write(piece)
        self._keep(mixture, audio)
        facts |= {} if settings.array is None else {"azimuths_deg": separation.azimuths_deg}
        return (
            facts
            | plan.reference_facts(separation.references)
            | {"warnings": [*recording.notices, *separation.notices]}
        )

    def conversation(self, recording: Recording) -> Summary:
        from streamsep.pipeline.stream import compile_kernels
        from streamsep.runs.compiling import compile_for
        from streamsep.runs.offline_talkers import separate_talkers

        compile_for(compile_kernels, self._plan.settings, self._view)

        def report(share: float) -> None:
            self._view.progress(int(100 * share), 100, "Percent separated:")

        began = time.perf_counter()
        with threadpool_limits(1):
            facts = separate_talkers(recording, self._request, self._plan, report, self._keep if self._plot else None)
        facts["rtf"] = (time.perf_counter() - began) * recording.rate / facts["samples"]
        facts["warnings"] = [*recording.notices, *facts["warnings"]]
        self._warn(facts["warnings"])
        return facts

    def _keep(self, mixture: np.ndarray, sources: np.ndarray, turns: list[Turn] | None = None) -> None:
        self.plotted, self.turns = (mixture, sources), turns

    def _warn(self, notices: Iterable[str]) -> None:
        for notice in notices:
            self._view.warn(notice)
