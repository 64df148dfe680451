"""Spectrogram columns for the page: the same in time and frequency at every sample rate."""

from base64 import b64decode, b64encode

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

COLUMN_SECONDS = 0.016
ROWS = 128
TOP_HZ = 8000
TILE_COLUMNS = 16
_KEPT_TILES = 64  # the 10 s that the page shows, and what may still be gliding into view
_FLOOR_DB, _STEPS_PER_DB = -150, 1.5  # what a byte spans; the page takes its contrast from the loudest
_MEL_CORNER_HZ = 700


class Spectrogram:
    """Of one source. Column k begins k * COLUMN_SECONDS into the stream."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self._hop = round(COLUMN_SECONDS * rate)
        window = np.hanning(2 * self._hop)
        self._window = window / window.sum()
        hertz = _MEL_CORNER_HZ * ((1 + TOP_HZ / _MEL_CORNER_HZ) ** ((np.arange(ROWS) + 0.5) / ROWS) - 1)
        bins = hertz * len(window) / rate
        self._rows = np.maximum(1 - abs(np.arange(self._hop + 1)[:, None] - bins), 0)  # linear interpolation
        self._pending, self._start = np.zeros(0), 0

    def push(self, samples: np.ndarray, start: int) -> tuple[int, np.ndarray]:
        """The index of the first column that these samples finish, and those columns as (columns, ROWS) bytes."""
        if start != self._start + len(self._pending):
            self._pending, self._start = np.zeros(start % self._hop), start - start % self._hop
        signal, first = np.concatenate([self._pending, samples]), self._start // self._hop
        count = max(len(signal) // self._hop - 1, 0)
        self._pending, self._start = signal[count * self._hop :], self._start + count * self._hop
        if not count:
            return first, np.zeros((0, ROWS), np.uint8)
        frames = sliding_window_view(signal, len(self._window))[:: self._hop]
        decibels = 10 * np.log10(abs(np.fft.rfft(frames * self._window)) ** 2 @ self._rows + 1e-30)
        return first, np.clip((decibels - _FLOOR_DB) * _STEPS_PER_DB, 0, 255).astype(np.uint8)


class Picture:
    """The latest columns of one track, in tiles, so that only the newest differs from one snapshot to the next."""

    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.tiles: dict[int, str] = {}  # in base64; tile k begins with column k * TILE_COLUMNS
        self._spectrogram = Spectrogram(rate)

    def tiles_since(self, seconds: float) -> dict[int, str]:
        return {index: tile for index, tile in self.tiles.items() if index * TILE_COLUMNS * COLUMN_SECONDS >= seconds}

    def add(self, samples: np.ndarray, start: int) -> tuple[int, int]:
        """Returns the index of the column that comes next, and the loudest of the new bytes."""
        first, columns = self._spectrogram.push(samples, start)
        end = first + len(columns)
        if not len(columns):
            return end, 0
        last = (end - 1) // TILE_COLUMNS
        kept = range(last - _KEPT_TILES + 1, last + 1)
        for index in range(max(first // TILE_COLUMNS, kept.start), kept.stop):
            begin = index * TILE_COLUMNS
            tile = bytearray(b64decode(self.tiles.get(index, "")) or TILE_COLUMNS * ROWS)
            part = columns[max(begin - first, 0) : begin + TILE_COLUMNS - first].tobytes()
            offset = max(first - begin, 0) * ROWS
            tile[offset : offset + len(part)] = part
            if index not in self.tiles:
                self.tiles = {other: text for other, text in self.tiles.items() if other in kept}
            self.tiles[index] = b64encode(tile).decode()
        return end, int(columns.max())
