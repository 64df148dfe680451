"""Figures, drawn without a display. They need the plot extra."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft as fourier

from streamsep import extras
from streamsep.errors import UsageError
from streamsep.outputs.folder import claim, make_folder
from streamsep.outputs.wav import write_error
from streamsep.turns import STEP_SECONDS, Turn, turns_by_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")
_WIDTH_INCHES = 9
_RANGE_DB = 70
_FRAME_SECONDS = 0.032
_MOST_COLUMNS = 1500


def check_plot(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a plot that could not be saved."""
    extras.require("plot", "--plot")
    if path.suffix.lower() not in FORMATS:
        raise UsageError(f"Cannot save a plot as {path}: end its name with {' or '.join(FORMATS)}.")
    claim([path], overwrite)


def plot_offline(
    path: Path,
    mixture: np.ndarray,
    sources: np.ndarray,
    rate: int,
    costs: Sequence[float],
    turns: Sequence[Turn] | None = None,
) -> None:
    """Who sounds when, spectrograms of the mixture and of each source on one colour scale, and the cost's course.

    Without `turns`, they are taken from the sources' levels.
    """
    if turns is None:
        step = round(STEP_SECONDS * rate)
        turns = turns_by_level(np.split(sources, range(step, len(sources), step)), rate)
    signals = {"Mixture": mixture[:, 0]} | {f"Source {n}": source for n, source in enumerate(sources.T, 1)}
    heights = [_timeline_inches(sources.shape[1]), *[1.5] * (len(signals) + bool(len(costs)))]
    figure = _figure(0.4 + sum(heights) + 0.4 * len(heights))
    timeline, *axes = figure.subplots(len(heights), height_ratios=heights)
    _draw_timeline(timeline, "Who spoke when", turns, sources.shape[1])
    timeline.sharex(axes[0])
    levels = [_spectrogram_db(signal, rate) for signal in signals.values()]
    top = max(level.max() for level in levels)
    extent = (0, max(len(mixture), 1) / rate, 0, rate / 2000)
    for panel, name, level in zip(axes, signals, levels, strict=False):
        image = panel.imshow(
            level - top, "magma", aspect="auto", vmin=-_RANGE_DB, vmax=0, origin="lower", extent=extent
        )
        panel.set_title(name, loc="left")
        panel.set_ylabel("kHz")
    axes[len(signals) - 1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=axes[: len(signals)], label="dB below the loudest bin", aspect=40, pad=0.015)
    if len(costs):
        axes[-1].plot(np.arange(1, len(costs) + 1), costs, marker="." if len(costs) < 30 else "")
        axes[-1].set_title("Cost", loc="left")
        axes[-1].set(xlabel="Iteration", ylabel="For each bin")
        axes[-1].locator_params("x", integer=True)
        axes[-1].grid(alpha=0.3)
    _save(figure, path)


def plot_gains(
    path: Path,
    curves: Sequence[tuple[str, int, np.ndarray, np.ndarray]],
    turns: Mapping[str, Sequence[Turn]] | None = None,
) -> None:
    """A panel for each reference and a line for each run, then a timeline for each run that has `turns`.

    A curve is (run, reference, seconds, gains in dB).
    """
    runs = list(dict.fromkeys(curve[0] for curve in curves))
    references = sorted({curve[1] for curve in curves})
    counts = {run: max(turn.source for turn in own) for run, own in (turns or {}).items() if own}
    heights = [*[1.7] * len(references), *map(_timeline_inches, counts.values())]
    figure = _figure(0.8 + sum(heights) + 0.4 * len(heights) + 0.1 * len(runs))
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes = panels[: len(references)]
    for panel in axes[1:]:
        panel.sharey(axes[0])
    for panel, (run, count) in zip(panels[len(references) :], counts.items(), strict=True):
        _draw_timeline(panel, f"Who spoke when in {run}", (turns or {})[run], count)
    lines = {}
    for run, reference, seconds, gains in curves:
        index = runs.index(run)
        style = {"color": f"C{index % 10}", "linestyle": ("-", "--", ":")[index // 10 % 3], "marker": "."}
        (lines[run],) = axes[references.index(reference)].plot(seconds, gains, markersize=3, **style)
    for panel, reference in zip(axes, references, strict=True):
        panel.set_title(f"Reference {reference}", loc="left")
        panel.set_ylabel("SDR gain (dB)")
        panel.axhline(0, color="grey", linewidth=0.8)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("Time (s)")
    legend = figure.legend(lines.values(), runs, loc="outside upper center", ncols=min(len(runs), 3), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)  # a folder's name may hold dollar signs
    _save(figure, path)


def _timeline_inches(sources: int) -> float:
    return 0.15 + 0.25 * max(sources, 1)


def _draw_timeline(panel: "Axes", title: str, turns: Sequence[Turn], sources: int) -> None:
    """A row of bars for each source, labelled with its share of all the speaking time."""
    total, labels = sum(turn.end - turn.start for turn in turns), []
    for number in range(1, sources + 1):
        bars = [(turn.start, turn.end - turn.start) for turn in turns if turn.source == number]
        panel.broken_barh(bars, (number - 0.35, 0.7), color=f"C{(number - 1) % 10}")
        labels.append(f"Source {number}: {sum(length for _, length in bars) / (total or 1):.0%}")
    panel.set_yticks(range(1, sources + 1), labels)
    panel.set_ylim(max(sources, 1) + 0.6, 0.4)
    panel.set_title(title, loc="left", parse_math=False)
    panel.grid(axis="x", alpha=0.3)


def _spectrogram_db(signal: np.ndarray, rate: int) -> np.ndarray:
    """(bins, columns). A long recording's frames are averaged into columns, so that no short sound is missed."""
    size = 2 * round(_FRAME_SECONDS * rate / 2)
    padded = np.pad(np.nan_to_num(signal, posinf=0, neginf=0), (size // 2, size // 2))
    frames = np.lib.stride_tricks.sliding_window_view(padded, size)[:: size // 2]
    window = np.hanning(size)
    groups = np.array_split(frames, min(len(frames), _MOST_COLUMNS))
    power = [np.mean(np.abs(fourier.rfft(group * window)) ** 2, axis=0) for group in groups]
    return 10 * np.log10(np.transpose(power) + 1e-30)


def _figure(height: float) -> "Figure":
    extras.require("plot", "--plot")
    from matplotlib.figure import Figure

    return Figure((_WIDTH_INCHES, height), layout="constrained")


def _save(figure: "Figure", path: Path) -> None:
    make_folder(path.parent)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a run's name in a script that the font lacks
            figure.savefig(path, dpi=110)
    except OSError as error:
        raise write_error(path, error) from None
