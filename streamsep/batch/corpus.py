"""A whole batch, from the corpus to its summary."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from streamsep import machine
from streamsep.batch import table
from streamsep.batch.cluster import run_on_cluster
from streamsep.batch.entries import Entry, find_entries
from streamsep.batch.job import Job, Outcome, run_job
from streamsep.batch.local import WorkerLostError, run_locally
from streamsep.batch.manifest import read_manifest
from streamsep.batch.transcripts import Listening
from streamsep.configure import AUTO, COUNTING_METHOD, DEFAULT_SOURCES, method_for, refuse_unknown, voice_settings
from streamsep.errors import UsageError
from streamsep.evaluation.assessment import Span
from streamsep.evaluation.comparison import Trial
from streamsep.evaluation.tracks import is_listed
from streamsep.methods import load_method
from streamsep.outputs.folder import claim, make_folder
from streamsep.outputs.rttm import recording_id
from streamsep.runs.request import Request

_SUMMARY_SECONDS = 2  # between rewrites of the summary, which would otherwise take quadratic time


def plan_jobs(
    corpus: Path, out: Path, request: Request, mode: str, span: Span, listening: Listening | None = None
) -> list[Job]:
    """What would be wrong for every recording is refused here, once."""
    if corpus.is_dir():
        entries = find_entries(corpus, raw=request.raw is not None)
    elif is_listed(corpus.name):
        raise UsageError(f"{corpus} is one recording: give its folder, or use streamsep {mode}.")
    else:
        entries = read_manifest(corpus)
    request.microphones()
    requests = [_request(entry, request) for entry in entries]
    methods = sorted({method_for(each.sources, each.method) for each in requests})
    for method in methods:
        refuse_unknown(dict(request.options), method, load_method(method).about.options, mode == "replay")
    request = _with_checked_voices(request, methods)
    summary = out / table.NAME
    claim([summary], request.overwrite or table.is_summary(summary), [corpus, *request.files_read()])
    if request.array and os.path.isfile(request.array):  # a cluster's workers have their own working folders
        request = replace(request, array=os.path.abspath(request.array))
    request = replace(request, heading=request.heading and request.heading.absolute())
    return [_job(entry, Path(os.path.abspath(out)), request, mode, span, listening) for entry in entries]


def ready_to_transcribe(
    jobs: Sequence[Job], workers: int, threads: int | None, say: Callable[[str], None]
) -> list[Job]:
    """For this machine: the model is fetched once for all the workers, and each gets its share of the cores."""
    from streamsep.transcription.models import check_model

    for model, language, _ in dict.fromkeys(job.listening for job in jobs if job.listening):
        check_model(model, language, say)
    threads = threads or max(1, machine.usable_cores() // min(workers, len(jobs)))
    return [replace(job, listening=job.listening and job.listening._replace(threads=threads)) for job in jobs]


def run_jobs(
    jobs: Sequence[Job],
    out: Path,
    workers: int | str,
    on_outcome: Callable[[Job, Outcome], None],
    say: Callable[[str], None],
) -> list[Outcome]:
    """`workers` is a number of local processes, or a Dask scheduler's address. However it ends, there is a summary."""
    if isinstance(workers, str):
        results = run_on_cluster(run_job, jobs, workers, say)
    else:
        results = run_locally(run_job, jobs, workers)
    outcomes = [Outcome("pending")] * len(jobs)
    written = None
    try:
        with closing(results):
            for index, result in results:
                outcomes[index] = (
                    Outcome("failed", message=str(result)) if isinstance(result, WorkerLostError) else result
                )
                if written is None or time.monotonic() - written > _SUMMARY_SECONDS:
                    written = time.monotonic()
                    make_folder(out)
                    table.write_table(out / table.NAME, jobs, outcomes)
                on_outcome(jobs[index], outcomes[index])
    finally:
        if written is not None:
            table.write_table(out / table.NAME, jobs, outcomes)
    return outcomes


def _with_checked_voices(request: Request, methods: Sequence[str]) -> Request:
    """With whole paths, and the model downloaded once for all the workers."""
    method = max(methods, key=lambda each: load_method(each).about.finds_talkers, default=COUNTING_METHOD)
    checked = voice_settings(method, load_method(method).about, request.voices, request.voice_model, request.people)
    people = checked.get("people")
    return replace(request, voice_model=checked.get("voice_model"), people=Path(people) if people else None)


def _request(entry: Entry, request: Request) -> Request:
    """With what the manifest says of this recording."""
    own = replace(request, **entry.overrides)
    if request.suggests_auto and "method" in entry.overrides:  # then --transcribe does not imply `auto`
        own = replace(own, sources=entry.overrides.get("sources", DEFAULT_SOURCES))
    if own.sources != AUTO and ("sources" in entry.overrides or request.sources == AUTO):
        own = replace(own, options={name: value for name, value in own.options.items() if name != "max_sources"})
    return replace(own, suggests_auto=False) if {"sources", "method"} & set(entry.overrides) else own


def _job(entry: Entry, out: Path, request: Request, mode: str, span: Span, listening: Listening | None) -> Job:
    folder = out / entry.name
    trial = Trial(entry.inputs, mode, replace(_request(entry, request), out=folder, recording=recording_id(entry.name)))
    if listening and entry.language:
        listening = listening._replace(language=entry.language)
    return Job(entry.name, trial, folder, entry.references, span, entry.turns, listening)
