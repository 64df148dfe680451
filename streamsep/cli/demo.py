import shlex
from contextlib import ExitStack
from pathlib import Path

import click

from streamsep.cli.flags import options
from streamsep.errors import printable
from streamsep.sample import DUO, MEETING


@click.command(epilog=options.examples("streamsep demo --meeting", "streamsep demo --monitor"))
@click.option("--meeting", is_flag=True, help="Find the talkers of a noisy meeting, and say who spoke when.")
@click.option("--out", metavar="DIR", type=options.PATH, help="Write the audio here.  [default: streamsep-demo]")
@click.option("--monitor", is_flag=True, help="Watch and listen in the browser; the sample then repeats until Ctrl-C.")
@click.option("--overwrite", is_flag=True, help="Also replace files that are not an earlier demo's.")
def command(meeting: bool, out: Path | None, monitor: bool, overwrite: bool) -> int:
    """Separate a bundled sample in real time, and measure the gain. It needs no microphone.

    Synthesised talkers, heard by 4 microphones in a simulated room, are separated and published on a loopback socket:
    two who talk at once for 15 s, or a meeting of half a minute. What a subscriber receives is saved, and scored
    against the true voices.
    """
    from streamsep.cli.flags.streaming import at_the_terminal
    from streamsep.evaluation.demo import choose_folder, repeat_sample, run_demo

    sample = MEETING if meeting else DUO
    folder = choose_folder(out, overwrite, sample)
    if meeting:
        click.echo("Finding the synthesised talkers of a meeting in a simulated room, in real time (26 s).", err=True)
    else:
        click.echo("Separating two synthesised talkers, heard by 4 microphones, in real time (15 s).", err=True)
    with ExitStack() as stack:
        pages: list[tuple[str, str]] = []

        def open_monitor(endpoint: str) -> None:
            from streamsep.monitor import Monitor

            page = stack.enter_context(Monitor(endpoint, port=0))
            pages.append((endpoint, page.url))
            view.say(f"The monitor is at {page.url}")
            page.open_browser()

        with at_the_terminal() as (view, stop):
            run_demo(folder, view, stop, add_subscriber=open_monitor if monitor else None, sample=sample)
        if stop.requested:
            click.echo("Stopped early, so nothing was written.", err=True)
            return 130
        click.echo(printable(_meeting_result(folder) if meeting else _result(folder)))
        for endpoint, url in pages:
            click.echo(f"\nThe sample repeats at {url} until Ctrl-C.", err=True)
            with at_the_terminal() as (view, stop):
                repeat_sample(endpoint, view, stop, sample)
    return 0


def _result(folder: Path) -> str:
    from streamsep.evaluation.assessment import Span, assess
    from streamsep.evaluation.demo import SCORED_FROM_SECONDS
    from streamsep.evaluation.metrics import means
    from streamsep.evaluation.tracks import read_tracks
    from streamsep.outputs.folder import source_path

    scores = assess(folder, read_tracks([DUO.references]), Span(SCORED_FROM_SECONDS)).scores
    mixture = folder / DUO.mixture.name
    files = [("the mixture", mixture)]
    files += [
        (f"talker {each.reference}, {each.sdr_gain:+.1f} dB", source_path(folder, each.source)) for each in scores
    ]
    return "\n".join(
        [
            f"\nSDR gain: {means(scores)['sdr_gain']:.1f} dB over the mixture, from {SCORED_FROM_SECONDS} s on.",
            *(f"  {what:20}{click.format_filename(path)}" for what, path in files),
            "\nFor the best quality, separate the whole recording at once:",
            f"  streamsep offline {shlex.quote(click.format_filename(mixture))} --out separated",
        ]
    )


def _meeting_result(folder: Path) -> str:
    from streamsep.evaluation.assessment import Measures, Span, assess, with_turns
    from streamsep.evaluation.metrics import means
    from streamsep.evaluation.tracks import read_tracks
    from streamsep.evaluation.turn_files import read_annotation, read_turns
    from streamsep.outputs import rttm
    from streamsep.outputs.folder import source_path

    assert MEETING.turns
    true = read_annotation(MEETING.turns)
    result = assess(folder, read_tracks([MEETING.references]), Span(), measures=Measures(turns=true.turns))
    result = with_turns(result, folder, true, Span())
    lenient, strict, by_turns = result.diarization, result.diarization_no_collar, result.by_turns
    assert lenient and strict
    turn_gain, speech_gain = (by_turns.turn_sdr_gain, by_turns.speech_gain) if by_turns else (0, 0)
    mixture, turns = folder / MEETING.mixture.name, read_turns(folder / rttm.NAME)
    files = [("the mixture", mixture)]
    files += [
        (f"talker {each.reference}, {each.sdr_gain:+.1f} dB", source_path(folder, each.source))
        for each in result.scores
    ]
    return "\n".join(
        [
            f"\nFound {result.summary['sources']} talkers, without being told how many. Who spoke when:",
            *(f"  {turn.start:4.1f} to {turn.end:4.1f} s   {turn.speaker}" for turn in turns),
            f"\nSDR gain: {means(result.scores)['sdr_gain'] or 0:.1f} dB over the mixture, at a latency of "
            f"{result.summary['latency_ms']:.0f} ms.",
            f"Turn SDR gain: {turn_gain:.1f} dB. Speech gain: {speech_gain:.1f} dB.",
            f"Diarization error rate: {lenient.error_rate:.2f}, or {strict.error_rate:.2f} without a collar.",
            *(
                f"  {what:20}{click.format_filename(path)}"
                for what, path in [*files, ("the turns", folder / rttm.NAME)]
            ),
            "\nFor the best quality, separate the whole recording at once:",
            f"  streamsep offline {shlex.quote(click.format_filename(mixture))} --sources auto --out talkers",
        ]
    )
