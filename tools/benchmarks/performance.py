"""Speed and memory, ours and the peers' in one run: python -m tools.benchmarks.performance [--write] [PART ...]

Needs the `peers` and `plot` extras. Run nothing else meanwhile. Everything is on one
thread unless stated, which is also the peers' best BLAS setting for their small matrices.
"""

import sys
from collections.abc import Callable

import numpy as np

from offline.pages import DOCS, publish_table, run_parts
from tools.benchmarks.speed import streams, whole_runs
from tools.benchmarks.speed.iterations import Iteration, measure_iteration
from tools.benchmarks.speed.measuring import gemm_gflops, in_fresh_process
from tools.benchmarks.speed.release import ROUNDS, cold_start

_PAGE = "performance.md"
_ITERATIONS = [("fastmnmf2", 2, 2), ("fastmnmf2", 4, 3), ("fastmnmf2", 8, 3)]
_ITERATIONS += [(method, 4, 3) for method in ("fastmnmf", "regularized-fastmnmf")]
_ITERATIONS += [("ilrma", 4, 4), ("auxiva", 4, 4), ("mnmf", 2, 2)]


def iterations(write: bool) -> None:
    gemm, measured = 0.0, []
    for case in _ITERATIONS:
        gemm = max(gemm, gemm_gflops())  # one slow spell would flatter our share
        measured.append(measure_iteration(*case))
    header = "Method", "Microphones, sources", "Ours (ms)", "Fastest peer (ms)", "Times faster", "Peer", "Share of GEMM"
    rows = [
        (
            f"`{row.method}`",
            f"{row.channels}, {row.sources}",
            f"{1000 * row.ours:.2f}",
            f"{1000 * row.theirs:.0f}",
            f"**{row.theirs / row.ours:.0f}**",
            row.peer,
            f"{row.gflops / gemm:.0%} of {gemm:.0f} GFLOP/s" if row.method == "fastmnmf2" else "",
        )
        for row in measured
    ]
    publish_table(_PAGE if write else None, "iterations", header, rows)
    if write:
        _plot(measured)


def _plot(measured: list[Iteration]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 3.4), layout="constrained")
    axes = figure.subplots()
    labels = [f"{row.method}, {row.channels} microphones" for row in measured]
    axes.barh(labels, [1000 * row.theirs for row in measured], color="0.8", label="fastest peer")
    bars = axes.barh(labels, [1000 * row.ours for row in measured], label="streamsep")
    axes.bar_label(bars, [f"{row.theirs / row.ours:.0f}× faster" for row in measured], padding=4)
    axes.set(xscale="log", xlabel="milliseconds for one iteration")
    axes.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(DOCS / "images" / "benchmark.png", dpi=100)


def stream(_write: bool) -> None:
    runs = {
        "oobss online AuxIVA, trio4": in_fresh_process(streams.oobss_trio4),
        "`fastmnmf2`, trio4": in_fresh_process(streams.our_trio4, None),
        "`fastmnmf2`, trio4, 32 ms latency": in_fresh_process(streams.our_trio4, 32),
        "`fastmnmf2`, 8 microphones at 48 kHz, 4 sources": in_fresh_process(streams.large_stream, 8, 48000),
        "`fastmnmf2`, 16 microphones at 16 kHz, 4 sources": in_fresh_process(streams.large_stream, 16, 16000),
        "`wavenumber-diag`, drums32": in_fresh_process(streams.with_defaults, "wavenumber-diag", "drums32"),
        "`ntf2d`, sisec_speech": in_fresh_process(streams.with_defaults, "ntf2d", "sisec_speech"),
    }
    peer_rtf = next(iter(runs.values()))[0].rtf
    header = (
        "Stream",
        "`rtf`",
        "Times faster",
        "Block, median (ms)",
        "99th percentile",
        "Peak memory (MiB)",
        "Gain (dB)",
    )
    rows = [
        (
            name,
            f"{run.rtf:.3f}",
            "" if run.gain_db is None else f"**{peer_rtf / run.rtf:.0f}**",
            f"{run.median_ms:.1f}",
            f"{run.p99_ms:.1f}",
            f"{memory:.0f}",
            "" if run.gain_db is None else f"{run.gain_db:.1f}",
        )
        for name, (run, memory) in runs.items()
    ]
    publish_table(None, "streams", header, rows)


def _ratio_row(name: str, first: np.ndarray, second: np.ndarray) -> tuple[str, str, str, str]:
    """Medians, and the quartiles of the ratios of neighbouring runs."""
    low, ratio, high = np.percentile(first / second, [25, 50, 75])
    return name, f"{np.median(first):.2f} s", f"{np.median(second):.2f} s", f"**{ratio:.2f}** ({low:.2f} to {high:.2f})"


def _memory_row(name: str, function: Callable[[int], object]) -> tuple[str, str, str, str]:
    long, short = (in_fresh_process(function, repeats)[1] for repeats in (10, 1))
    return name, f"{long:.0f} MiB", f"{short:.0f} MiB", f"**{long / short:.2f}**"


def scaling(_write: bool) -> None:
    one, two, unshared = whole_runs.thread_times().T
    usual, tenfold = whole_runs.length_times().T
    rows = [
        _ratio_row("Full batch, one thread against two", one, two),
        _ratio_row("The machine's limit: one run alone against each of two at once", one, unshared),
        _ratio_row("Full batch, 300 s against 30 s", tenfold, usual),
        _memory_row("Its peak memory", whole_runs.full_batch),
        _memory_row("A stream's peak memory, 300 s against 30 s", whole_runs.long_stream),
        ("Warm launch to first audio", f"{whole_runs.first_audio():.2f} s", "", ""),
        (
            "`demo` with an empty cache",
            f"{np.median([cold_start(sys.executable) for _ in range(ROUNDS)]):.1f} s",
            "",
            "",
        ),
    ]
    publish_table(None, "scaling", ("On trio4", "First", "Second", "Ratio (middle half)"), rows)


if __name__ == "__main__":
    run_parts(__doc__, iterations, stream, scaling)
