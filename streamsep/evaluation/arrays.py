"""`streamsep.evaluate`: the command's scores, for arrays in place of files."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamsep import limits
from streamsep.errors import SignalWarning, UsageError
from streamsep.evaluation import report
from streamsep.evaluation.assessment import Measures, Span, assess_tracks
from streamsep.evaluation.by_turns import ByTurns
from streamsep.evaluation.intelligibility import Estoi
from streamsep.evaluation.metrics import Score, means
from streamsep.evaluation.tracks import Tracks
from streamsep.evaluation.turn_files import Segment
from streamsep.options import Option
from streamsep.pipeline.frontend.health import as_samples

_RATE = Option("rate", int, None, "", *limits.RATES)


@dataclass(frozen=True)
class Mean:
    """Over the references that have a score, in dB. All are None if none has, and the gains without a mixture."""

    sdr: float | None
    sir: float | None
    sar: float | None
    si_sdr: float | None
    sdr_gain: float | None
    si_sdr_gain: float | None


@dataclass(frozen=True, eq=False)
class OverTime:
    seconds: np.ndarray  # the middles of the windows
    sdr_gain: np.ndarray  # (entries of `references`, windows); NaN in a pause


@dataclass(frozen=True, repr=False)
class Scores:
    """What `evaluate` returns, with the names of a run in `streamsep evaluate --json`. It prints as the table."""

    mean: Mean
    references: list[Score]
    over_time: OverTime | None
    warnings: list[str]
    by_turns: ByTurns | None
    estoi: Estoi | None

    def __repr__(self) -> str:
        return report.score_table(self.references, self.by_turns, self.estoi)


def evaluate(
    references: ArrayLike,
    estimates: ArrayLike,
    mixture: ArrayLike | None = None,
    *,
    rate: int | None = None,
    turns: Iterable[tuple[object, float, float]] | None = None,
    estoi: bool = False,
) -> Scores:
    """Score separated sources against the true ones, as the command `streamsep evaluate` does.

    Each reference is matched to one estimate, for the best mean SDR. The arrays are taken to start together, and the
    shortest sets the end. They hold floats or signed integers, and are not changed.

    Parameters
    ----------
    references
        The true sources as the first microphone hears them: (samples, sources), or (samples,) for one.
    estimates
        The separated sources in any order and number, likewise.
    mixture
        The first microphone, (samples,), or the recording, (samples, channels). Without it there are no gains.
    rate
        The sample rate in hertz. `over_time` and the next two need it.
    turns
        The true turns, as (speaker, start, end) in seconds. With the mixture, they give `by_turns`.
    estoi
        Whether to give `estoi` too, which needs the extra of that name.

    Returns
    -------
    Scores
        Its `mean` and each of its `references` have `sdr`, `sir`, `sar`, `si_sdr`, `sdr_gain` and `si_sdr_gain` in dB.

    Raises
    ------
    UsageError
        For audio of the wrong shape or type, too short, or too long for memory; or if every reference is silent.

    Warns
    -----
    SignalWarning
        For each of the result's `warnings`: unequal lengths, a reference without a score, a silent mixture, or samples
        that are not finite, which count as silence.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> references = np.random.default_rng(0).standard_normal((160000, 2))
    >>> scores = streamsep.evaluate(references, references @ [[0.1, 1], [1, 0.1]], references.sum(1))
    >>> round(scores.mean.sdr_gain), [pair.source for pair in scores.references]
    (20, [2, 1])
    """
    rate = _RATE.parse(rate)
    if rate is None and (turns is not None or estoi):
        raise UsageError("`turns` and `estoi` need the sample rate: give `rate`.")
    measures = Measures(rate is not None, None if turns is None else _segments(turns), estoi)
    notices: list[str] = []

    def tracks(name: str, audio: np.ndarray) -> Tracks:
        if not np.isfinite(audio).all():
            notices.append(f"{name} has samples that are not finite: they count as silence.")
            audio = np.nan_to_num(audio, posinf=0, neginf=0)
        return Tracks(name, audio, rate or 1)  # without a rate, nothing in seconds is returned

    true = tracks("`references`", _columns("references", references, "sources", limits.SOURCES))
    separated = tracks("`estimates`", _columns("estimates", estimates, "sources", limits.SOURCES, least=0))
    heard = None
    if mixture is not None:
        heard = tracks("`mixture`", _columns("mixture", mixture, "channels", limits.STREAM_CHANNELS)[:, :1])
    found = assess_tracks(true, separated, heard, Span(), measures)
    notices += found.warnings
    for notice in notices:
        warnings.warn(notice, SignalWarning, stacklevel=2)
    over_time = None if found.seconds is None or found.gains is None else OverTime(found.seconds, found.gains.T)
    return Scores(Mean(**means(found.scores)), found.scores, over_time, notices, found.by_turns, found.estoi)


def _segments(turns: Iterable[tuple[object, float, float]]) -> list[Segment]:
    with suppress(TypeError, ValueError):
        segments = [Segment(str(speaker), float(start), float(end)) for speaker, start, end in turns]
        if all(0 <= start <= end < math.inf for _, start, end in segments):
            return segments
    raise UsageError("`turns` must hold (speaker, start, end) in seconds, each with its end after its start.")


def _columns(name: str, given: ArrayLike, columns: str, most: int, least: int = 1) -> np.ndarray:
    """As float32 (samples, columns). One axis is one column, as soundfile reads a mono file."""
    wanted = f"`{name}` must be an array of shape (samples, {columns})"
    try:
        audio = np.asarray(given)
    except ValueError:
        raise UsageError(f"{wanted}, but its parts differ in length: cut them to one, and stack them.") from None
    if audio.ndim == 0:
        raise UsageError(f"{wanted}, not a {type(given).__name__}: soundfile.read(path)[0] gives one.")
    if audio.ndim > 2:
        raise UsageError(f"{wanted}, not {audio.shape}: of images, give the first microphone's, [:, :, 0].")
    if audio.ndim == 1:
        audio = audio[:, None]
    if len(audio) == 0 or audio.shape[1] < least:
        raise UsageError(f"`{name}` is empty, with the shape {audio.shape}: give some audio.")
    if audio.shape[1] > len(audio):
        raise UsageError(f"{wanted}, not {audio.shape}: transpose it.")
    if audio.shape[1] > most:
        raise UsageError(f"`{name}` holds {audio.shape[1]} {columns}, over the limit of {most}: give one recording's.")
    return as_samples(audio)
