"""Score one run against the references."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamsep.errors import UsageError
from streamsep.evaluation import metrics
from streamsep.evaluation.by_turns import ByTurns, score_by_turns
from streamsep.evaluation.diarization import COLLAR_SECONDS, Diarization, diarization_error
from streamsep.evaluation.intelligibility import Estoi, score_estoi
from streamsep.evaluation.tracks import Tracks, check_rates, read_channels, read_tracks
from streamsep.evaluation.turn_files import Annotation, Segment, read_turns
from streamsep.inputs.files import Recording
from streamsep.outputs import rttm
from streamsep.outputs.folder import SPEECH_NAME, SUMMARY_NAME, earlier_output
from streamsep.runs.request import Request
from streamsep.runs.summary import Summary, read_summary


@dataclass(frozen=True)
class Span:
    """In seconds."""

    start: float = 0
    end: float | None = None

    def __post_init__(self) -> None:
        if self.end is not None and self.end <= self.start:
            raise UsageError(f"--to {self.end:g} is not after --from {self.start:g}: give a later end.")


@dataclass(frozen=True)
class Assessment:
    name: str
    summary: Summary  # its run.json; empty for another program's output
    span: Span  # what was scored
    scores: list[metrics.Score]
    seconds: np.ndarray | None  # the middles of the windows of `gains`
    gains: np.ndarray | None  # SDR gain over the whole recording, (windows, scores)
    warnings: list[str]
    by_turns: ByTurns | None = None
    estoi: Estoi | None = None
    diarization: Diarization | None = None
    diarization_no_collar: Diarization | None = None


@dataclass(frozen=True)
class Measures:
    """What is wanted besides BSS Eval's figures."""

    over_time: bool = False
    turns: Sequence[Segment] | None = None  # the true ones, for `by_turns`
    estoi: bool = False


PLAIN = Measures()


def read_mixture(paths: Sequence[Path], request: Request, run: Path | None = None) -> Tracks:
    """The first of the microphones, at which the sources are given.

    Unless the request picks them, a `run` that was made from files of these names knows which they were.
    """
    if run and not (request.channels or request.array or request.echo_channels) and (origin := _origin(_summary(run))):
        recorded, raw, channels = origin
        if [path.name for path in recorded] == [path.name for path in paths]:
            return read_channels(paths, request.raw or raw, channels)
    with Recording(paths, request.raw) as recording:
        picked = request.microphones().channels_in(recording.channels, recording.name).microphones
    return read_channels(paths, request.raw, picked[:1])


def assess(
    run: Path, references: Tracks, span: Span, mixture: Tracks | None = None, measures: Measures = PLAIN
) -> Assessment:
    """`run` is a folder of sources or a file of them. Without a `mixture`, its run.json says where that is."""
    summary = _summary(run)
    if summary.get("sources") == 0:
        return replace(unscored(run, span), warnings=[f"{run} found no talker, so it has no sources to score."])
    estimates = read_tracks([run])
    if mixture is None and (origin := _origin(summary)) and all(path.is_file() for path in origin[0]):
        mixture = read_channels(*origin)
    has_speech = measures.turns and run / SPEECH_NAME in earlier_output(run)
    speech = read_channels([run / SPEECH_NAME]) if has_speech else None
    assessment = assess_tracks(references, replace(estimates, name=str(run)), mixture, span, measures, speech)
    no_gain = (
        [] if mixture else [f"The mixture behind {run} was not found, so there is no gain: give it with --mixture."]
    )
    return replace(assessment, summary=summary, warnings=no_gain + assessment.warnings)


def assess_tracks(
    references: Tracks,
    estimates: Tracks,
    mixture: Tracks | None,
    span: Span,
    measures: Measures,
    speech: Tracks | None = None,
) -> Assessment:
    """The scoring itself, for files and arrays alike."""
    warnings = []
    compared = [references, estimates, *filter(None, [mixture, speech])]
    for tracks in compared:
        check_rates(tracks, references)
    rate = references.rate
    shortest, longest = (pick(compared, key=lambda tracks: len(tracks.audio)) for pick in (min, max))
    length = len(shortest.audio)
    if length < len(longest.audio):
        warnings.append(
            f"{shortest.name} has {length} samples and {longest.name} has {len(longest.audio)}: "
            "they are taken to start together, and the rest is not scored."
        )
    start, end = int(span.start * rate), length if span.end is None else min(int(span.end * rate), length)
    if start >= length:
        raise UsageError(f"{shortest.name} ends at {length / rate:.1f} s, before --from: give an earlier start.")

    heard = None if mixture is None else mixture.audio[start:end, 0]
    true, found = references.audio[start:end], estimates.audio[start:end]
    scores = metrics.score(true, found, heard)
    if mixture is not None and not mixture.audio[start:end, 0].any():
        warnings.append(f"The first microphone of {mixture.name} is silent, so the gains over it mean nothing.")
    for index in sorted(set(range(references.audio.shape[1])) - {each.reference - 1 for each in scores}):
        reason = f"{estimates.name} has too few sources" if references.audio[start:end, index].any() else "it is silent"
        warnings.append(f"Reference {index + 1} has no score and is not in the mean, because {reason}.")
    seconds = gains = by_turns = None
    if measures.turns is not None and heard is not None:
        turns = [Segment(who, max(a - span.start, 0), b - span.start) for who, a, b in measures.turns if b > span.start]
        by_turns = score_by_turns(true, found, heard, turns, rate, speech.audio[start:end, 0] if speech else None)
        warnings += [
            f"Reference {index + 1} has no turn SDR gain, because no speaker's true turns cover it."
            for index in np.flatnonzero(true.any(0))
            if by_turns is None or by_turns.references[index] is None
        ]
    estoi = score_estoi(true, found, heard, rate, scores) if measures.estoi and scores else None
    if measures.over_time and mixture is not None:
        whole = references.audio[:length], estimates.audio[:length], mixture.audio[:length, 0]
        seconds, gains = metrics.gain_over_time(*whole, rate, scores)
    scored = Span(start / rate, end / rate)
    return Assessment(estimates.name, {}, scored, scores, seconds, gains, warnings, by_turns, estoi)


def unscored(run: Path, span: Span) -> Assessment:
    return Assessment(str(run), _summary(run), span, [], None, None, [])


def with_turns(assessment: Assessment, run: Path, true: Annotation, span: Span) -> Assessment:
    """Add the diarization error of a run's folder, or of an RTTM file."""
    name = rttm.SPEAKERS_NAME if rttm.is_written_by_a_run(run / rttm.SPEAKERS_NAME) else rttm.NAME
    path = run if run.suffix.lower() == ".rttm" else run / name
    if path.is_file():
        compared = true.turns, read_turns(path), span.start, span.end, true.unscored
        lenient, strict = (diarization_error(*compared, collar) for collar in (COLLAR_SECONDS, 0))
        return replace(assessment, diarization=lenient, diarization_no_collar=strict)
    if not assessment.scores and not assessment.summary:
        raise UsageError(f"There is no {path} to score: give the folder of a run with --sources auto.")
    warning = f"{run} has no {rttm.NAME}, so no diarization error: only the method talkers says who spoke when."
    return replace(assessment, warnings=[*assessment.warnings, warning])


def _summary(run: Path) -> Summary:
    return read_summary(run) if (run / SUMMARY_NAME).is_file() else {}


def _origin(summary: Summary) -> tuple[list[Path], str | None, tuple[int]] | None:
    """The files that a run heard, their raw format, and its first microphone. None for a device."""
    match summary:
        case {"inputs": [str(), *_] as inputs, "raw": str() | None as raw, "input_channels": [int(channel), *_]}:
            return [Path(str(name)) for name in inputs], raw, (channel,)
    return None
