"""What a worker does with one recording."""

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from streamsep.batch.entries import RECEIPT
from streamsep.batch.transcripts import Listening, transcribe
from streamsep.configure import AUTO, DEFAULT_METHOD, DEFAULT_SOURCES
from streamsep.errors import UsageError
from streamsep.evaluation.assessment import Measures, Span, assess, read_mixture, unscored, with_turns
from streamsep.evaluation.comparison import Trial
from streamsep.evaluation.metrics import means
from streamsep.evaluation.tracks import read_tracks
from streamsep.evaluation.turn_files import Annotation, read_annotation
from streamsep.outputs.folder import SUMMARY_NAME, claim, make_folder, source_path
from streamsep.outputs.receipts import digest, read_receipt, write_receipt
from streamsep.outputs.rttm import recording_id
from streamsep.runs.plan import check_outputs
from streamsep.runs.summary import Summary, read_summary
from streamsep.turns import PAUSE_SECONDS

# What a run of an earlier release amounts to.
_BEFORE_THEY_EXISTED: Summary = {
    "max_sources": None,
    "dereverb": False,
    "reference": None,
    "align": False,
    "echo_channels": [],
    "pause": PAUSE_SECONDS,
    "forget_after": None,
    "listen_to": [],
    "ignore": [],
    "heading_sha256": None,
    "voices": False,
    "voice_model_sha256": None,
    "people_sha256": None,
}
_CHANGES = {
    "input_sha256": "from other audio",
    "heading_sha256": "with other headings",
    "voice_model_sha256": "with another voice model, or none",
    "people_sha256": "with other people enrolled, or none",
}
_NO_CHANGES = ("threads", "voice_model", "people")  # a file counts by its content, wherever it is
_UNCOUNTED = f"It was separated into {DEFAULT_SOURCES} sources before: give --overwrite to find its talkers instead."


@dataclass(frozen=True)
class Job:
    name: str
    trial: Trial
    folder: Path
    references: tuple[Path, ...]
    span: Span
    turns: Path | None = None
    listening: Listening | None = None  # if it is to be transcribed


@dataclass(frozen=True)
class Outcome:
    status: str  # pending, done, kept or failed
    summary: Summary = field(default_factory=dict)  # its run.json
    scores: dict[str, float | None] = field(default_factory=dict)
    message: str = ""
    words: int | None = None  # in its transcript


def run_job(job: Job) -> Outcome:
    """Whatever goes wrong is this recording's outcome, and does not stop the rest."""
    summary: Summary = {}
    step, words = "transcribed", None
    try:
        uncounted = _uncounted(job)
        job = uncounted or job
        status, summary = _separate(job.trial, job.folder)
        warnings = summary.get("warnings", []) + [_UNCOUNTED] * bool(uncounted)
        scores: dict[str, float | None] = {}
        if job.listening:
            inputs = [*job.trial.inputs, *filter(None, [job.turns])]
            is_new, words, more = transcribe(job.folder, job.listening, job.trial.request.overwrite, inputs)
            status, warnings = "done" if is_new else status, warnings + more
        step, true = "scored", None
        try:
            if true := _true_turns(job):
                scores |= _diarization_errors(job, true)
        except UsageError as error:  # the file may have been meant for another program
            warnings = [*warnings, f"No diarization error. {error}"]
        if job.references:
            mixture = read_mixture(job.trial.inputs, job.trial.request)
            measures = Measures(turns=true.turns if true else None)
            assessment = assess(job.folder, read_tracks(job.references), job.span, mixture, measures)
            warnings, scores = warnings + assessment.warnings, scores | means(assessment.scores)
            if by_turns := assessment.by_turns:
                scores |= {"turn_sdr_gain": by_turns.turn_sdr_gain, "speech_gain": by_turns.speech_gain}
        return Outcome(status, summary, scores, " ".join(warnings), words)
    except Exception as error:
        cause = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {error}"
        message = f"Separated, but not {step}. {cause}" if summary else cause
        return Outcome("failed", summary, message=message, words=words)


def _uncounted(job: Job) -> Job | None:
    """The job with the default count, if only --transcribe asks for `auto` and the same command without it has run."""
    request = job.trial.request
    if request.suggests_auto and request.sources == AUTO and not request.overwrite:
        with suppress(UsageError):
            summary = read_summary(job.folder)
            if (summary.get("method"), summary.get("sources")) == (DEFAULT_METHOD, DEFAULT_SOURCES):
                trial = replace(job.trial, request=replace(request, sources=DEFAULT_SOURCES))
                trial.plan()  # an option may need `auto`
                return replace(job, trial=trial)
    return None


def _true_turns(job: Job) -> Annotation | None:
    first, request = job.trial.inputs[0], job.trial.request
    path = job.turns or first.with_suffix(".rttm")
    if not request.about().finds_talkers or not (job.turns or path.is_file()):
        return None
    return read_annotation(path, [request.recording, recording_id(first.stem)])


def _diarization_errors(job: Job, true: Annotation) -> dict[str, float | None]:
    scored = with_turns(unscored(job.folder, job.span), job.folder, true, job.span)
    errors = {"diarization_error": scored.diarization, "diarization_error_no_collar": scored.diarization_no_collar}
    return {name: error.error_rate for name, error in errors.items() if error}


def _separate(trial: Trial, folder: Path) -> tuple[str, Summary]:
    """The receipt is written first, to mark the files as the batch's own, and run.json last, to mark them whole."""
    plan, request = trial.plan(), trial.request
    digests = list(map(digest, trial.inputs))
    receipt = {} if request.overwrite else read_receipt(folder / RECEIPT)
    if not receipt:
        check_outputs(request, trial.inputs)
        claim([folder / RECEIPT], request.overwrite)
    elif (folder / SUMMARY_NAME).exists() and "error" not in (summary := read_summary(folder)):
        wanted: Summary = {
            "input_sha256": digests,
            "mode": trial.mode,
            "method": plan.settings.method,
            "raw": request.raw,
            "align": request.align,
        }
        wanted |= plan.facts()
        if plan.settings.max_sources:
            wanted["sources"] = summary.get("sources", 0)  # as many as were found
        _refuse_changes(folder, _BEFORE_THEY_EXISTED | summary | receipt, wanted)
        if all(source_path(folder, number + 1).exists() for number in range(wanted["sources"])):
            return "kept", summary

    trial = replace(trial, request=replace(request, overwrite=True))
    check_outputs(trial.request, trial.inputs)
    make_folder(folder)
    (folder / SUMMARY_NAME).unlink(missing_ok=True)
    write_receipt(folder / RECEIPT, input_sha256=digests)
    return "done", trial.run()


def _refuse_changes(folder: Path, earlier: dict[str, Any], wanted: dict[str, Any]) -> None:
    """A setting that the earlier release did not have is no change."""
    for name, value in json.loads(json.dumps(wanted)).items():
        if name not in _NO_CHANGES and earlier.get(name, value) != value:
            change = _CHANGES.get(name, f"with {name} = {json.dumps(earlier[name])}")
            raise UsageError(f"{folder} was made {change}: choose another --out, or give --overwrite.")
