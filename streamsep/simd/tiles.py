"""The kernels' memory layout: frequency is cut into tiles of LANES bins, and the bins are the last axis.

    plain                       tiled
    real    (T, M, bins)   ->   (T, tiles, M, LANES)
    complex (T, M, bins)   ->   (T, tiles, M, 2, LANES)

A model's parameters mostly have the tile first. The last tile's *spare lanes* are no bins.

Unless a module says otherwise, shapes have T frames, M microphones, N sources, and K bases for each source.
"""

from collections.abc import Callable
from ctypes import addressof, c_char
from math import prod
from typing import Any

import numpy as np

LANES = 16
_CACHE_LINE = 64

# In a docstring, the shape of either leaves out its last axes: "complex lanes (T, tiles, M)".
Reals = np.ndarray  # real lanes: floats (..., LANES)
Complexes = np.ndarray  # complex lanes: floats (..., 2, LANES), the real parts and then the imaginary ones


def tile_count(bins: int) -> int:
    """How many tiles hold this many bins."""
    return -(-bins // LANES)


def _on_cache_line(allocate: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no load of lanes straddles two lines."""
    raw = allocate(prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -addressof(c_char.from_buffer(raw.data)) % _CACHE_LINE)


def zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """As NumPy's, but starting on a cache line."""
    return _on_cache_line(np.zeros, shape, dtype)


def empty(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """As NumPy's, but starting on a cache line."""
    return _on_cache_line(np.empty, shape, dtype)


def empty_frames(shape: tuple[int, ...], by_tile: bool = False) -> np.ndarray:
    """(T, tiles, ...). With `by_tile`, each tile's frames are adjacent in memory, as sums over a long time need."""
    if shape[0] == 1:  # one hop's frame is read so few times that aligning it costs more than it saves
        return np.empty(shape, np.float32)
    return empty((shape[1], shape[0], *shape[2:])).swapaxes(0, 1) if by_tile else empty(shape)


def either_order(frames: np.ndarray) -> np.ndarray:
    """Tiled frames as a kernel's `real_frames` or `complex_frames` takes them, in either order of `empty_frames`.

    Those views read only the address and the strides. Cutting the last axis makes the array non-contiguous in both
    orders, so numba sees one type and compiles once.
    """
    return frames[..., :1]


def aligned(array: np.ndarray, dtype: Any = None) -> np.ndarray:
    """A contiguous copy that starts on a cache line."""
    copy = empty(array.shape, dtype or array.dtype)
    copy[...] = array
    return copy


def to_tiles(array: np.ndarray, axis: int = 0, dtype: Any = np.float32) -> np.ndarray:
    """Tile the last axis and put the tiles at `axis`. Spare lanes repeat the last bin, so they stay well-posed."""
    bins = array.shape[-1]
    padded = np.take(array, np.arange(tile_count(bins) * LANES), axis=-1, mode="clip")
    tiled = np.moveaxis(padded.reshape(*array.shape[:-1], tile_count(bins), LANES), -2, axis)
    if not np.iscomplexobj(array):
        return aligned(tiled, dtype)
    out = zeros((*tiled.shape[:-1], 2, LANES), dtype)
    out[..., 0, :], out[..., 1, :] = tiled.real, tiled.imag
    return out


def from_tiles(tiled: np.ndarray, bins: int, axis: int = 0) -> np.ndarray:
    """Undo `to_tiles` for a real array."""
    moved = np.moveaxis(tiled, axis, -2)
    return moved.reshape(*moved.shape[:-2], moved.shape[-2] * LANES)[..., :bins]


def complex_from_tiles(tiled: np.ndarray, bins: int, axis: int = 0) -> np.ndarray:
    """Undo `to_tiles` for a complex array."""
    moved = np.moveaxis(tiled, axis, -3)
    out = np.empty((*moved.shape[:-2], LANES), np.result_type(tiled.dtype, np.complex64))
    out.real, out.imag = moved[..., 0, :], moved[..., 1, :]
    return out.reshape(*out.shape[:-2], out.shape[-2] * LANES)[..., :bins]


def lane_mask(bins: int) -> np.ndarray:
    """(tiles, LANES): 1 for a bin and 0 for a spare lane, to weight sums over frequency."""
    return aligned((np.arange(tile_count(bins) * LANES) < bins).reshape(-1, LANES), np.float32)
