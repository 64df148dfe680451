from pathlib import Path
from typing import Any

import click

from streamsep.cli.flags import options, scoring
from streamsep.configure import DEFAULT_METHOD, method_for
from streamsep.errors import UsageError, printable


@click.command(
    epilog=options.examples(
        "streamsep evaluate separated --references refs.wav",
        "streamsep evaluate talkers --references voices.flac --turns true.rttm",
        "streamsep evaluate streamed whole --references refs.wav --from 5 --plot gain.png",
        "streamsep evaluate --mixture mix.wav --references refs.wav --method fastmnmf2,ilrma --json",
    )
)
@click.argument("runs", nargs=-1, type=options.PATH, metavar="[RUN]...")
@click.option(
    "--references",
    metavar="FILE|DIR",
    type=options.PATH,
    multiple=True,
    help="The true sources at the first microphone: a file with a channel for each, or a folder with a file for "
    "each, or this option once for each.",
)
@click.option(
    "--turns",
    metavar="FILE",
    type=options.PATH,
    help="Who truly spoke when, as RTTM or a JSON list. It gives the diarization error rate, and with --references "
    "the turn SDR gain and the speech gain.",
)
@click.option("--estoi", is_flag=True, help="Also predict how intelligible each source is. It needs the estoi extra.")
@click.option(
    "--mixture",
    metavar="FILE",
    type=options.PATH,
    multiple=True,
    help="The recording; repeat it for one file for each microphone.  [default: the one in run.json]",
)
@scoring.from_option
@scoring.to_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the table.")
@click.option("--plot", metavar="FILE", type=options.PATH, help="Draw the SDR gain over time, as PNG, SVG or PDF.")
@click.option(
    "--method",
    "methods",
    metavar="NAME,...|all",
    multiple=True,
    help=f"Separate the mixture with these, and score them too.  [default: {DEFAULT_METHOD} if there is no RUN]",
)
@click.option(
    "--mode",
    type=click.Choice(["replay", "offline", "both"], case_sensitive=False),
    help="Run each method as a stream, on the whole recording, or both.  [default: both]",
)
@options.sources_options("as many as references, or else auto")
@options.microphone_options
@options.forget_option
@options.zone_options
@options.heading_option
@click.option("--out", metavar="DIR", type=options.PATH, help="Keep each method's sources in DIR/METHOD-MODE.")
@click.option("--overwrite", is_flag=True, help="Replace existing output.")
@options.file_options
@options.timing_options()
@options.tuning_options
def command(runs: tuple[Path, ...], methods: tuple[str, ...], mode: str | None, as_json: bool, **given: Any) -> None:
    """Score separated sources against references: SDR, SIR, SAR, SI-SDR, and the gain over the mixture.

    Give --references, or --turns for the diarization error rate, or both.

    RUN is an --out folder, any folder with an audio file for each source, or a file with a channel for each.
    Several are set side by side. The options from --method on separate the mixture here and now.
    """
    from streamsep.evaluation import report
    from streamsep.evaluation.assessment import Span
    from streamsep.evaluation.comparison import MODES
    from streamsep.evaluation.evaluate import Evaluation, evaluate
    from streamsep.outputs.terminal import terminal_view

    request = options.request_from(given)
    if not given["references"] and (given["plot"] or given["estoi"] or not given["turns"]):
        raise UsageError("There is nothing to compare with: give --references, or --turns and no --plot or --estoi.")
    sources = given["sources"] or (None if given["references"] else "auto")
    default = method_for(sources or 1, DEFAULT_METHOD)
    names = " ".join(methods).replace(",", " ").lower().split() or [default] * (bool(mode) or not runs)
    if names and not given["mixture"]:
        cure = "give it with --mixture." if runs or methods else "name a folder of sources, or give --mixture."
        raise UsageError(f"There is no recording to separate and score: {cure}")
    is_steered = request.listen_to or request.ignore or request.heading
    if not names and (request.options or is_steered or request.out or request.rate or given["sources"]):
        raise UsageError("Options for separating do not apply to a finished run: leave them out, or add --method.")
    asked = Evaluation(
        references=given["references"],
        runs=runs,
        mixture=given["mixture"],
        methods=names,
        modes=[mode] if mode in MODES else MODES,
        sources=sources,
        turns=given["turns"],
        span=Span(given["start"] or 0, given["end"]),
        over_time=as_json,
        plot=given["plot"],
        estoi=given["estoi"],
    )
    with terminal_view() as view:
        assessments = evaluate(asked, request, view)
    click.echo(report.as_json(assessments) if as_json else printable(report.as_table(assessments)))
