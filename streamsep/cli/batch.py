import os
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streamsep.cli.flags import options, scoring
from streamsep.cli.flags.transcribing import whisper_options
from streamsep.configure import AUTO, DEFAULT_SOURCES
from streamsep.errors import UsageError, printable
from streamsep.options import Option


@click.command(
    epilog=options.examples(
        "streamsep batch recordings --out separated --sources 2",
        "streamsep batch meetings --out notes --transcribe",
        "streamsep batch manifest.csv --out separated --mode replay --scheduler tcp://127.0.0.1:8786",
    )
)
@click.argument("corpus", type=options.PATH, metavar="FOLDER|MANIFEST")
@click.option(
    "--out", metavar="DIR", type=options.PATH, help="Write summary.csv, and a folder for each recording, here."
)
@click.option(
    "--transcribe", is_flag=True, help="Also write each recording's transcript. It needs the transcribe extra."
)
@whisper_options
@options.scene_options(f"{DEFAULT_SOURCES}, or {AUTO} with --transcribe")
@options.forget_option
@options.voice_options
@options.zone_options
@options.heading_option
@click.option(
    "--mode",
    type=click.Choice(["offline", "replay"], case_sensitive=False),
    default="offline",
    help="Separate each recording as a whole, or as a stream.  [default: offline]",
)
@options.checked(Option("jobs", int, None, "processes on this machine", 1, 1024), "N", "what cores and memory allow")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, which must see the same files.")
@click.option("--overwrite", is_flag=True, help="Do everything again, in place of resuming.")
@click.option("--images", is_flag=True, help="Give each source at every microphone, not only at the reference.")
@scoring.from_option
@scoring.to_option
@options.config_option
@options.file_options
@options.align_option
@options.timing_options()
@options.tuning_options
def command(corpus: Path, mode: str, jobs: int | None, scheduler: str | None, transcribe: bool, **given: Any) -> int:
    """Separate, or transcribe, many recordings. Repeat the command to resume. --out is required.

    FOLDER is searched at any depth. MANIFEST is a list of paths, or a CSV file with the column input and any of
    references, name, sources, channels, array, heading, method and language. Recordings with references are scored.
    A bad file does not stop the rest, but the exit status is then 1.
    """
    from streamsep import extras
    from streamsep.batch import table
    from streamsep.batch.corpus import plan_jobs, ready_to_transcribe, run_jobs
    from streamsep.batch.local import worker_count
    from streamsep.batch.progress import BatchProgress
    from streamsep.batch.transcripts import Listening
    from streamsep.evaluation.assessment import Span
    from streamsep.runs.plan import SUGGESTION
    from streamsep.runs.stop import Stop

    if transcribe and not (given["sources"] or given["method"]):
        request = replace(options.request_from(given | {"sources": AUTO}), suggests_auto=True)
    else:
        request = options.request_from(given)
    out = request.out
    if out is None:
        raise UsageError("batch needs a folder for its output: give --out DIR.")
    if scheduler is not None:
        extras.require("dask", "--scheduler")
        if jobs:
            raise UsageError("--jobs counts local processes: leave it out with --scheduler.")
    threads, listening = given["threads"], None
    if transcribe:
        listening = Listening(_whole_path(given["model"]), given["language"], threads or 1)
    else:
        _refuse_whisper_options()
    planned = plan_jobs(corpus, out, request, mode, Span(given["start"] or 0, given["end"]), listening)
    workers = worker_count(jobs, threads or 1, transcribe) if scheduler is None else scheduler
    try:
        with Stop(is_running=False).on_signals(), BatchProgress(len(planned)) as progress:
            if transcribe and isinstance(workers, int):
                planned = ready_to_transcribe(planned, workers, threads, progress.say)
            outcomes = run_jobs(planned, out, workers, progress.add, progress.say)
    except KeyboardInterrupt:
        click.echo("Stopped. Repeat the command, without --overwrite, to resume.", err=True)
        return 130
    if not transcribe and all(job.trial.request.suggests_auto for job in planned):
        click.echo(SUGGESTION, err=True)
    counts = Counter(outcome.status for outcome in outcomes)
    click.echo(
        f"{counts['done']} {'done' if transcribe else 'separated'}, {counts['kept']} kept from before, "
        f"{counts['failed']} failed: see {printable(click.format_filename(out / table.NAME))}"
    )
    return 1 if counts["failed"] else 0


def _whole_path(model: str) -> str:
    """Of a model's folder, since a cluster's workers have their own working folders. A name stays as it is."""
    context, folder = click.get_current_context(), Path(os.path.expanduser(model))
    if context.get_parameter_source("model") is ParameterSource.DEFAULT_MAP:
        folder = context.meta["config_path"].parent / folder
    return os.path.abspath(folder) if model and os.path.isdir(folder) else model


def _refuse_whisper_options() -> None:
    for name in "model", "language":
        if click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT:
            raise UsageError(f"--{name} is for transcripts: add --transcribe, or leave it out.")
