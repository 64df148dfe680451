"""All that `streamsep evaluate` does: score the runs given, make and score new ones, and draw them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from streamsep import extras
from streamsep.configure import AUTO
from streamsep.errors import UsageError
from streamsep.evaluation.assessment import Assessment, Measures, Span, assess, read_mixture, unscored, with_turns
from streamsep.evaluation.comparison import plan_trials
from streamsep.evaluation.tracks import check_rates, read_tracks
from streamsep.evaluation.turn_files import read_annotation, turns_of_run
from streamsep.outputs import plots, rttm
from streamsep.outputs.view import View
from streamsep.runs.request import Request


@dataclass(frozen=True)
class Evaluation:
    references: Sequence[Path]
    runs: Sequence[Path]
    mixture: Sequence[Path]
    methods: Sequence[str]  # to separate the mixture with now
    modes: Sequence[str]
    sources: int | str | None  # None: as many as the references
    span: Span
    over_time: bool
    plot: Path | None
    turns: Path | None = None  # the true ones
    estoi: bool = False


def evaluate(asked: Evaluation, request: Request, view: View) -> list[Assessment]:
    if asked.plot:
        plots.check_plot(asked.plot, request.overwrite)
    if asked.estoi:
        extras.require("estoi", "--estoi")
    references = read_tracks(asked.references) if asked.references else None
    turns = read_annotation(asked.turns) if asked.turns else None
    measures = Measures(asked.over_time or bool(asked.plot), turns.turns if turns else None, asked.estoi)
    assessments, timelines = [], {}

    def add(run: Path, name: str) -> None:
        if references is None:
            assessment = unscored(run, asked.span)
        else:
            mixture = read_mixture(asked.mixture, request, run) if asked.mixture else None
            assessment = assess(run, references, asked.span, mixture, measures)
        if turns is not None:
            assessment = with_turns(assessment, run, turns, asked.span)
        assessments.append(replace(assessment, name=name))
        if asked.plot and rttm.is_written_by_a_run(run / rttm.NAME):
            timelines[name] = turns_of_run(run / rttm.NAME) or []
        if asked.plot and assessment.gains is None:
            raise UsageError(f"--plot shows the gain over the mixture, which {run} does not name: give --mixture.")

    for run in asked.runs:
        add(run, str(run))
    if asked.methods:
        if references is not None:
            check_rates(read_mixture(asked.mixture, request), references)
        request = replace(request, sources=asked.sources or (references.audio.shape[1] if references else AUTO))
        with TemporaryDirectory(prefix="streamsep-") as scratch:
            folder = request.out or Path(scratch)
            trials = plan_trials(asked.mixture, request, asked.methods, asked.modes, folder, view)
            for number, trial in enumerate(trials, 1):
                name = f"{trial.request.method}-{trial.mode}"
                view.say(f"Separating with {name} ({number} of {len(trials)})")
                trial.run(_SentencesOnly(view))
                add(folder / name, name)
    for warning in dict.fromkeys(warning for each in assessments for warning in each.warnings):
        view.warn(warning)
    if asked.plot:
        curves = [
            (each.name, pair.reference, each.seconds, each.gains[:, column])
            for each in assessments
            for column, pair in enumerate(each.scores)
            if each.seconds is not None and each.gains is not None
        ]
        plots.plot_gains(asked.plot, curves, timelines)
    return assessments


class _SentencesOnly(View):
    """One run's meters would stay on the screen through the next."""

    def __init__(self, view: View) -> None:
        self._view = view

    def say(self, sentence: str) -> None:
        self._view.say(sentence)
