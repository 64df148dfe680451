"""Separate a whole recording's spectra."""

from math import ceil
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.api.common import (
    Callback,
    MethodChoice,
    array_with_warnings,
    check_callback,
    own_threads,
    reporting_to,
    warn,
)
from streamsep.configure import DEFAULT_METHOD, DEFAULT_SOURCES, configure, parse_echo_channels
from streamsep.errors import UsageError
from streamsep.methods import method_of
from streamsep.methods.base import Model
from streamsep.pipeline.fullbatch import check_length
from streamsep.pipeline.given_spectra import find_hop, separate_frames
from streamsep.settings import Settings

_SHAPE = "Spectra must have the shape (frames, bins, channels)"
_FEW_CHANNELS = 8  # more than these, and more than there are frames, are frames in the channels' place


def separate_spectra(
    X: np.ndarray,
    rate: int,
    sources: int | str = DEFAULT_SOURCES,
    method: MethodChoice = DEFAULT_METHOD,
    *,
    callback: Callback | None = None,
    **options: Any,
) -> np.ndarray:
    """Separate a whole recording that is given as its STFT.

    Parameters
    ----------
    X
        Complex (frames, bins, channels), with the bins from 0 Hz to half the rate, as `numpy.fft.rfft` gives them.
        Any window, hop and scale will do. It is not changed.
    rate
        The recording's sample rate in hertz.
    sources, method, callback, **options
        As for `separate`, but for what needs samples: "talkers", `dereverb`, `echo_channels` and `start_from`.
        `fft` follows from the bins, and `hop` is found from how the frames overlap.

    Returns
    -------
    numpy.ndarray
        (frames, bins, sources), with the type and scale of `X`: each source as the reference microphone hears it.
        With `images`, (frames, bins, sources, microphones).

    Raises
    ------
    UsageError
        As for `separate`; also for spectra of the wrong shape or type, and for anything that needs samples.

    Warns
    -----
    SignalWarning
        For a fault in the signal, such as a dead channel. The result is still finite.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> X = np.fft.rfft(np.random.default_rng(0).standard_normal((30, 1024, 2)), axis=1)
    >>> streamsep.separate_spectra(X, 16000, sources=2, iterations=10).shape
    (30, 513, 2)
    """
    X = _checked(X)
    options["array"] = array_with_warnings(options.get("array"))
    spectra, scale, notices = _normalised(X)
    settings = _settings(spectra, rate, sources, method, options)
    check_callback(callback, settings)
    check_length(settings, len(X) * settings.hop)
    with own_threads(settings):
        separated, faults = separate_frames(spectra, settings, reporting_to(callback))
    warn(notices + faults, depth=3)
    separated = separated.astype(X.dtype, copy=False)
    separated *= scale
    return separated


def _checked(given: Any) -> np.ndarray:
    spectra = np.asarray(given)
    if spectra.dtype.kind != "c":
        raise UsageError(
            f"Spectra must be complex, not {spectra.dtype}: give the STFT with its phases, or give samples to separate."
        )
    if spectra.ndim != 3 or not spectra.size:
        raise UsageError(f"{_SHAPE}, with none of them 0, not {spectra.shape}.")
    frames, bins, channels = spectra.shape
    # Of a real signal, the bin at 0 Hz is real. That tells the bins' axis where the lengths cannot.
    is_real = [_is_real(np.moveaxis(spectra, axis, 0)[0]) for axis in range(3)]
    is_misshapen = channels > min(max(frames, _FEW_CHANNELS), limits.CHANNELS) or 2 * bins < limits.FFT_SIZES[0] + 2
    if is_misshapen or (any(is_real) and not is_real[1] and spectra[:, 0].any()):
        raise UsageError(f"{_SHAPE}, which {spectra.shape} seems not to be: transpose them.")
    if spectra[:, 1].imag.any() and np.allclose(spectra[:, 1], spectra[:, -1].conj(), rtol=1e-2, atol=0):
        raise UsageError(f"These spectra have negative frequencies too: give only X[:, :{bins // 2 + 1}].")
    return spectra


def _is_real(values: np.ndarray) -> bool:
    """To within rounding, and not just by being zero."""
    values = values[np.isfinite(values)]
    return bool(np.abs(values.imag).max(initial=0) < 1e-5 * np.abs(values.real).max(initial=0))


def _normalised(X: np.ndarray) -> tuple[np.ndarray, float, list[str]]:
    """A finite complex64 copy (frames, channels, bins) with a peak of one; what it was divided by; and notices."""
    magnitudes = np.abs(X)
    is_finite = np.isfinite(magnitudes)
    scale = magnitudes.max(where=is_finite, initial=0)
    scale = scale if scale >= np.finfo(scale).tiny else 1
    spectra = np.zeros(X.mT.shape, np.complex64)
    np.divide(X, scale, out=spectra.mT, where=is_finite)
    faulty = np.flatnonzero(~is_finite.all((0, 1)))
    return spectra, scale, [f"Channel {each} has NaN or infinite values: they count as silence." for each in faulty]


def _settings(
    spectra: np.ndarray, rate: int, sources: int | str, method: MethodChoice, options: dict[str, Any]
) -> Settings:
    channels, bins = spectra.shape[1:]
    fft = 2 * (bins - 1)
    if options.pop("start_from", None) is not None:
        raise _needs_samples("start_from")
    for name in ("listen_to", "ignore", "heading", "forget_after", "voices", "voice_model", "people"):
        if options.get(name) is not None and options[name] is not False:
            raise _needs_samples(f"{name}, which is for talkers,")
    if parse_echo_channels(options.get("echo_channels")):
        raise _needs_samples("echo_channels")
    if (given := options.pop("fft", None)) not in (None, fft, fft + 1):
        raise UsageError(f"{bins} bins come from an fft of {fft}, not {given}: leave out fft.")
    if options.get("hop") is None:
        hop = find_hop(spectra) or fft  # the less that frames overlap, the harder it is to find
        options["hop"] = min(max(hop, ceil(fft / 64)), fft // 2)  # the range that `configure` takes
    if channels == 1:
        raise UsageError("These spectra have one channel, but separation needs at least 2 microphones.")
    settings = configure(channels, rate, sources, method, streaming=False, fft=fft, **options)
    if not issubclass(method_of(settings), Model):
        raise _needs_samples(f'The method {settings.method}, which sources="auto" chooses,')
    if settings.dereverb:
        raise _needs_samples("dereverb")
    return settings


def _needs_samples(what: str) -> UsageError:
    return UsageError(f"{what} needs samples, not spectra: give them to separate or analyze.")
