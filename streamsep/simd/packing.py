"""Compiled forms of `to_tiles` and `complex_from_tiles` for spectra, and the channels' mean power."""

import numpy as np

from streamsep.simd.jit import kernel
from streamsep.simd.lanes import abs2
from streamsep.simd.parallel import in_parallel
from streamsep.simd.tiles import LANES, Complexes, Reals, empty_frames, tile_count
from streamsep.simd.views import complexes, reals


@kernel
def _pack(first: int, last: int, spectra: np.ndarray, tiled: np.ndarray) -> None:
    """Copy frames `first` to `last` of complex (T, M, bins) into complex lanes (T, tiles, M)."""
    bins = spectra.shape[2]
    for t in range(first, last):
        for m in range(spectra.shape[1]):
            for tile in range(bins // LANES):
                for lane in range(LANES):
                    value = spectra[t, m, np.uint64(tile * LANES + lane)]
                    tiled[t, tile, m, 0, lane], tiled[t, tile, m, 1, lane] = value.real, value.imag
            for spare in range(bins // LANES * LANES, tiled.shape[1] * LANES):
                value = spectra[t, m, min(spare, bins - 1)]
                tiled[t, -1, m, 0, spare % LANES], tiled[t, -1, m, 1, spare % LANES] = value.real, value.imag


@kernel
def _unpack(first: int, last: int, tiled: np.ndarray, spectra: np.ndarray) -> None:
    """Copy frames `first` to `last` of complex lanes (T, tiles, M) into complex (T, M, bins)."""
    for t in range(first, last):
        for m in range(spectra.shape[1]):
            for f in range(spectra.shape[2]):
                spectra[t, m, f] = complex(tiled[t, f // LANES, m, 0, f % LANES], tiled[t, f // LANES, m, 1, f % LANES])


@kernel
def channel_powers(frames: Complexes, powers: Reals) -> None:
    """Fill `powers` (T, tiles) with the mean of |x|^2 over the channels of `frames` (T, tiles, M)."""
    x, out = complexes(frames), reals(powers)
    for a in range(x.shape[0]):
        for b in range(x.shape[1]):
            total = 0.0
            for m in range(x.shape[2]):
                total += abs2(x[a, b, m])
            out[a, b] = total / x.shape[2]


def pack(spectra: np.ndarray, threads: int = 1) -> np.ndarray:
    """(T, M, bins) -> complex lanes (T, tiles, M)."""
    frames, channels, bins = spectra.shape
    tiled = empty_frames((frames, tile_count(bins), channels, 2, LANES))
    pack_into(tiled, spectra, threads)
    return tiled


def pack_into(tiled: np.ndarray, spectra: np.ndarray, threads: int = 1) -> None:
    """As `pack`, into an array that exists."""
    spectra = np.ascontiguousarray(spectra, np.complex64)
    in_parallel(threads, len(spectra), _pack, spectra if spectra.flags.writeable else spectra.copy(), tiled)


def unpack(tiled: np.ndarray, bins: int, threads: int = 1) -> np.ndarray:
    """Complex lanes (T, tiles, ...) -> (T, ..., bins)."""
    spectra = np.empty((len(tiled), *tiled.shape[2:-2], bins), np.complex64)
    flat = tiled.reshape(*tiled.shape[:2], -1, 2, LANES), spectra.reshape(len(tiled), -1, bins)
    in_parallel(threads, len(tiled), _unpack, *flat)
    return spectra
