"""Real Fourier transforms that kernels can call, so that a short hop need not go back to Python for SciPy's.

They follow Cooley and Tukey. With a length of LANES * P, w = exp(-2 pi i / length), an input index P p + q and an
output index LANES a + l,

    w^((P p + q) (LANES a + l)) = w^(P p l) * w^(q l) * w^(LANES q a)

The l are the lanes. The sum over p is a plain one, and that over q a transform of length P in all lanes at once.
"""

from typing import Any

import numpy as np

from streamsep.simd.jit import inlined, kernel
from streamsep.simd.lanes import make_complex
from streamsep.simd.tiles import LANES, Complexes, to_tiles
from streamsep.simd.views import complex_heap, complexes, reals


def tables_for(length: int) -> Complexes:
    """The three factors, for a multiple of LANES: LANES rows for p, P for q, and P for q a modulo P."""
    lanes, period = np.arange(LANES), length // LANES
    q = np.arange(period)[:, None]
    powers = np.vstack([period * lanes[:, None] * lanes, q * lanes, (LANES * q).repeat(LANES, 1)])
    return to_tiles(np.exp(-2j * np.pi / length * powers.ravel()))


@inlined
def _halve(terms: Any, roots: Any) -> None:
    """Split the transform of `terms` into those of its even and its odd outputs, for as long as lengths are even."""
    period = span = np.uint64(len(terms))
    one, stride = np.uint64(1), np.uint64(1)
    while not span & one:
        span >>= one
        for j in range(span):
            root, low = roots[j * stride], np.uint64(j)
            while low < period:
                first, second = terms[low], terms[low + span]
                terms[low], terms[low + span] = first + second, (first - second) * root
                low += span + span
        stride += stride


@inlined
def _output(terms: Any, roots: Any, a: int) -> Any:
    """Output `a` of the transform, after `_halve`: its low bits choose a stretch of odd length, which is summed."""
    start, span, step, bit = 0, len(terms), a, 1
    while not span & 1:
        span >>= 1
        if a & bit:
            start, step = start + span, step - bit
        bit += bit
    total, power = terms[np.uint64(start)], 0
    for j in range(1, span):
        power = power + step if power + step < len(terms) else power + step - len(terms)
        total += terms[np.uint64(start + j)] * roots[np.uint64(power)]
    return total


@kernel
def forward(frames: np.ndarray, tables: Complexes, spectra: np.ndarray) -> None:
    """(T, rows, length) -> (T, rows, bins)."""
    factors, period = complexes(tables), frames.shape[2] // LANES
    terms, roots, parts = complex_heap(period), factors[LANES + period :], np.empty((1, 2, LANES), np.float32)
    for t in range(len(frames)):
        for row in range(frames.shape[1]):
            x = frames[t, row]
            for q in range(period):
                real, imag = factors[LANES // 2].real * x[np.uint64(period * LANES // 2 + q)] + x[q], 0.0
                for p in range(1, LANES // 2):  # the factors of p and of LANES - p are conjugates
                    early, late = x[np.uint64(period * p + q)], x[np.uint64(period * (LANES - p) + q)]
                    real += factors[p].real * (early + late)
                    imag += factors[p].imag * (early - late)
                terms[q] = make_complex(real, imag) * factors[LANES + q]
            _halve(terms, roots)
            for a in range(period // 2 + 1):
                complexes(parts)[0] = _output(terms, roots, a)
                bins = spectra[t, row, a * LANES : (a + 1) * LANES]
                for lane in range(len(bins)):
                    bins[lane] = complex(parts[0, 0, lane], parts[0, 1, lane])


@kernel
def inverse(spectra: np.ndarray, rows: np.ndarray, tables: Complexes, kept: int) -> np.ndarray:
    """These `rows` of (T, all rows, bins) -> (T, rows, at least the last `kept` samples)."""
    factors, period, groups = complexes(tables), 2 * (spectra.shape[2] - 1) // LANES, -(-kept // LANES)
    terms, roots, scale = complex_heap(period), factors[LANES + period :], 2 / (LANES * period)
    ends = np.empty((len(spectra), len(rows), groups, LANES), np.float32)
    for t in range(len(spectra)):
        for index in range(len(rows)):
            bins = spectra[t, rows[index]]
            for q in range(period):
                inner = 0j
                for p in range(LANES // 2):
                    inner += factors[p] * bins[np.uint64(period * p + q)].conjugate()
                if not q:  # the first and the last bin have no mirror images, so they count half
                    inner += factors[LANES // 2] * (0.5 * bins[-1].real) - 0.5 * bins[0].real
                terms[q] = inner * factors[LANES + q]
            _halve(terms, roots)
            for group in range(groups):
                reals(ends)[t, index, group] = scale * _output(terms, roots, period - groups + group).real
    return ends.reshape(len(spectra), len(rows), groups * LANES)
