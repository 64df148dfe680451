"""The fixed kernels J of Mitsufuji et al. 2020: a plane wave's covariance for each direction and bin.

They come as (directions, tiles, entries, LANES), in a form of loops/banded.py, each with a mean diagonal near 1.
"""

from functools import lru_cache

import numpy as np

from streamsep.errors import UsageError
from streamsep.geometry.steering import azimuth_grid, steering_vectors
from streamsep.methods.wavenumber.loops import nearest_tridiagonal
from streamsep.methods.wavenumber.loops.banded import DIAGONAL, FULL, entry_count
from streamsep.settings import Settings
from streamsep.simd.jit import Size
from streamsep.simd.tiles import LANES, tile_count, to_tiles, zeros

_TOLERANCE = 0.1  # of the mean spacing, by which a microphone may be out of place


def line_offsets(positions: np.ndarray) -> np.ndarray | None:
    """Each microphone's place along the array, from its centre, if the array is a line."""
    centred = positions - positions.mean(0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0]
    offsets = centred @ axis * np.sign(axis[np.argmax(np.abs(axis) > 0.5)])  # whatever the channels' order
    aside = np.sqrt(np.maximum(np.sum(centred**2, axis=1) - offsets**2, 0))
    return offsets if aside.max() < _TOLERANCE * np.ptp(offsets) / (len(offsets) - 1) else None


def require_uniform_line(settings: Settings) -> None:
    """Raise UsageError unless the microphones are evenly spaced on a line, as the spatial DFT needs."""
    offsets = line_offsets(np.asarray(settings.array))
    if offsets is not None:
        even, spacing = np.linspace(offsets.min(), offsets.max(), len(offsets), retstep=True)
        if np.abs(np.sort(offsets) - even).max() < _TOLERANCE * spacing:
            return
    fault = "not on a line" if offsets is None else "unevenly spaced"
    raise UsageError(f"{settings.method} needs a uniform line of microphones, but these are {fault}: use fastmnmf2.")


def laid_flat(positions: np.ndarray) -> np.ndarray:
    """A line is turned to run along x, so that azimuths cover all it can tell apart, even if it stands upright."""
    offsets = line_offsets(positions)
    return positions if offsets is None else np.outer(offsets, [1, 0, 0])


def spatial_transform(form: Size, positions: np.ndarray, is_plain: bool) -> np.ndarray:
    """F^H of (10) for channels in any order, (wavenumbers, channels); the identity for full kernels.

    Wavenumbers ascend, so that neighbours stay within the three bands. Phase is zero at the line's centre,
    which makes every plane wave real. For diagonal kernels the wavenumbers lie half a step off zero: with one
    at zero, a long wave from the left has nearly the same powers as its mirror image from the right.
    With `is_plain` they are the DFT matrix's own, from zero on.
    """
    count = len(positions)
    if form == FULL:
        return np.eye(count, dtype=complex)
    places = np.argsort(np.argsort(laid_flat(positions)[:, 0])) - (count - 1) / 2
    wavenumbers = -np.arange(count) if is_plain else np.arange(count) - count // 2 + (0.5 if form == DIAGONAL else 0)
    return np.exp(-2j * np.pi * np.outer(wavenumbers, places) / count) / np.sqrt(count)


def direction_kernels(form: Size, settings: Settings) -> np.ndarray:
    """J of (18), (23) or (8), with a loaded diagonal. Models of one geometry share the result: do not change it."""
    options = settings.options
    return _kernels(form, *_geometry(settings), options["kernels"], options["loading"], settings.undoes("wavenumbers"))


def as_matrices(form: Size, entries: np.ndarray, channels: int) -> np.ndarray:
    """Plain entries (..., entries) in this form, as Hermitian matrices (..., channels, channels)."""
    if form == FULL:
        square = entries.reshape(*entries.shape[:-1], channels, channels)
        below = np.tril(square + 1j * square.mT, -1)
        return below + below.conj().mT + square * np.eye(channels)
    matrices = entries[..., :channels, None] * np.eye(channels)
    band = np.arange(entries.shape[-1] - channels)
    matrices[..., band, band + 1] = matrices[..., band + 1, band] = entries[..., channels:]
    return matrices


def plane_waves(settings: Settings) -> np.ndarray:
    """The kernels' steering vectors (9), complex64 (bins, channels, directions); shared as the kernels are."""
    return _plane_waves(*_geometry(settings), settings.options["kernels"])


def flat_positions(settings: Settings) -> np.ndarray:
    """The array's positions, `laid_flat`."""
    return laid_flat(np.asarray(settings.array))


def _geometry(settings: Settings) -> tuple[tuple[float, ...], int, int]:
    return tuple(flat_positions(settings).flat), settings.rate, settings.fft


@lru_cache(maxsize=1)
def _plane_waves(coordinates: tuple[float, ...], rate: int, fft: int, count: int) -> np.ndarray:
    positions, frequencies = np.reshape(coordinates, (-1, 3)), np.fft.rfftfreq(fft, 1 / rate)
    waves = np.empty((len(frequencies), len(positions), count), np.complex64)
    for index, azimuth in enumerate(azimuth_grid(positions, count)):
        waves[..., index] = steering_vectors(positions, frequencies, azimuth).T
    return waves


@lru_cache(maxsize=2)
def _kernels(
    form: Size, coordinates: tuple[float, ...], rate: int, fft: int, count: int, loading: float, is_plain: bool
) -> np.ndarray:
    waves = _plane_waves(coordinates, rate, fft, count).T
    _, channels, bins = waves.shape
    transform = spatial_transform(form, np.reshape(coordinates, (-1, 3)), is_plain)
    kernels = zeros((count, tile_count(bins), entry_count(form, channels), LANES))
    for kernel, wave in zip(kernels, waves, strict=True):
        if form == FULL:
            outer = wave[:, None] * wave.conj()
            entries = np.where(np.tri(channels, dtype=bool)[..., None], outer.real, -outer.imag)
            kernel[:] = to_tiles(entries.reshape(channels**2, bins))
            kernel[:, :: channels + 1] += loading
            continue
        real = (transform @ wave).real
        kernel[:] = to_tiles(real**2 if form == DIAGONAL else np.concatenate([real**2, real[:-1] * real[1:]]))
        if form != DIAGONAL:
            nearest_tridiagonal.project(kernel, zeros((3, channels + 1, LANES)))
        kernel[:, :channels] += loading
    return kernels
