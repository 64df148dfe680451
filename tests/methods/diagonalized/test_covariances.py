"""Frames are taken two at a time and in chunks of sixteen, so every kind of remainder is tried."""

import numpy as np
import pytest

from offline.reference.diagonalized import steps as plain
from streamsep.methods.diagonalized.loops.anchor import Past
from streamsep.methods.diagonalized.loops.covariances import add_covariances
from streamsep.methods.diagonalized.loops.diagonalizer import project
from streamsep.methods.diagonalized.loops.lowrank import LowRank, Shape
from streamsep.simd.algebra import NOISE_FLOOR
from streamsep.simd.jit import size
from streamsep.simd.tiles import complex_from_tiles, either_order, from_tiles, to_tiles
from tests.signals import complex_noise

BINS, TILES, SOURCES, BASES = 20, 2, 2, 8
AMPLITUDE = NOISE_FLOOR**0.5  # so quiet that the noise loading counts as much as the signal
each_size = pytest.mark.parametrize(
    ("channels", "count"), [(channels, count) for channels in (2, 9) for count in (0, 1, 2, 15, 16, 17, 35)]
)


@each_size
def test_covariances_decay_once_and_take_in_every_frame(channels, count):
    rng = np.random.default_rng(count)
    x, anchors = AMPLITUDE * complex_noise(rng, count, channels, BINS), complex_noise(rng, 2, channels, channels, BINS)
    w, g = rng.uniform(0.1, 1, (SOURCES, BASES, BINS)), rng.uniform(0.1, 1, (SOURCES, channels, BINS))
    h = NOISE_FLOOR * rng.uniform(0.1, 1, (count, SOURCES, BASES)).astype(np.float32)
    rows, columns = np.tril_indices(channels)
    past = complex_noise(rng, len(rows), channels, BINS)
    sums, shape = to_tiles(past), Shape(size(channels), size(SOURCES), size(BASES))

    model = LowRank(to_tiles(w), h, to_tiles(g), shape)
    add_covariances(0, TILES, either_order(to_tiles(x, 1)), model, Past(to_tiles(anchors), sums, 1.0), 0.7)

    of_x = plain.weighted_covariances(x, np.einsum("nmf,nkf,tnk->tmf", g, w, h))
    of_z = np.einsum("aif,mfij,bjf->abmf", anchors[0], of_x, anchors[0].conj(), optimize=True)
    expected = 0.7 * past + of_z[rows, columns]
    assert np.abs(complex_from_tiles(sums, BINS) - expected).max() < 1e-5 * np.abs(expected).max()


@each_size
def test_projection_fills_every_frame_and_no_more(channels, count):
    rng = np.random.default_rng(count)
    x, q = AMPLITUDE * complex_noise(rng, count, channels, BINS), complex_noise(rng, channels, channels, BINS)
    power = to_tiles(np.full((count + 1, channels, BINS), -1.0), 1)

    project(0, TILES, either_order(to_tiles(x, 1)), to_tiles(q), either_order(power[:count]), size(channels))

    np.testing.assert_allclose(from_tiles(power, BINS, 1)[:count], plain.projected_power(x, q.transpose(2, 0, 1)), 1e-4)
    assert (power[count] == -1).all()
