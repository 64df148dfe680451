from collections import Counter
from pathlib import Path
from typing import Any

import click

from streamsep.cli.flags import options, scoring
from streamsep.errors import UsageError, printable
from streamsep.options import Option


@click.command(
    epilog=options.examples(
        "streamsep batch recordings --out separated --sources 2",
        "streamsep batch manifest.csv --out separated --mode replay --scheduler tcp://127.0.0.1:8786",
    )
)
@click.argument("corpus", type=options.PATH, metavar="FOLDER|MANIFEST")
@click.option(
    "--out", metavar="DIR", type=options.PATH, help="Write summary.csv, and a folder for each recording, here."
)
@options.scene_options()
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
@click.option("--overwrite", is_flag=True, help="Separate everything again, in place of resuming.")
@click.option("--images", is_flag=True, help="Give each source at every microphone, not only at the reference.")
@scoring.from_option
@scoring.to_option
@options.config_option
@options.file_options
@options.align_option
@options.timing_options()
@options.tuning_options
def command(corpus: Path, mode: str, jobs: int | None, scheduler: str | None, **given: Any) -> int:
    """Separate many recordings. Repeat the command to resume. --out is required.

    FOLDER is searched at any depth. MANIFEST is a list of paths, or a CSV file with the column input and any of
    references, name, sources, channels, array, heading and method. Recordings with references are scored.
    A bad file does not stop the rest, but the exit status is then 1.
    """
    from streamsep import extras
    from streamsep.batch import table
    from streamsep.batch.corpus import plan_jobs, run_jobs
    from streamsep.batch.local import worker_count
    from streamsep.batch.progress import BatchProgress
    from streamsep.evaluation.assessment import Span
    from streamsep.runs.plan import SUGGESTION
    from streamsep.runs.stop import Stop

    request = options.request_from(given)
    out = request.out
    if out is None:
        raise UsageError("batch needs a folder for its output: give --out DIR.")
    if scheduler is not None:
        extras.require("dask", "--scheduler")
        if jobs:
            raise UsageError("--jobs counts local processes: leave it out with --scheduler.")
    planned = plan_jobs(corpus, out, request, mode, Span(given["start"] or 0, given["end"]))
    workers = worker_count(jobs, given["threads"] or 1) if scheduler is None else scheduler
    try:
        with Stop(is_running=False).on_signals(), BatchProgress(len(planned)) as progress:
            outcomes = run_jobs(planned, out, workers, progress.add, progress.say)
    except KeyboardInterrupt:
        click.echo("Stopped. Repeat the command, without --overwrite, to resume.", err=True)
        return 130
    if request.suggests_auto and all(job.trial.request.suggests_auto for job in planned):
        click.echo(SUGGESTION, err=True)
    counts = Counter(outcome.status for outcome in outcomes)
    click.echo(
        f"{counts['done']} separated, {counts['kept']} kept from before, {counts['failed']} failed: "
        f"see {printable(click.format_filename(out / table.NAME))}"
    )
    return 1 if counts["failed"] else 0
