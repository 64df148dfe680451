"""wavenumber-diag, wavenumber-tridiag and doa-nmf against their reference, and as users meet them."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import streamsep
from offline.reference import wavenumber as reference
from streamsep.configure import configure
from streamsep.errors import UsageError
from streamsep.geometry.steering import steering_vectors
from streamsep.methods import load_method
from streamsep.methods.wavenumber.post_clustering import POST_CLUSTERINGS
from streamsep.simd.tiles import from_tiles
from tests.signals import gain_db, stream

WAVENUMBER = ["wavenumber-diag", "wavenumber-tridiag"]
METHODS = [*WAVENUMBER, "doa-nmf"]
LINE = np.outer(np.arange(4) * 0.05, [1, 0, 0])
SQUARE = 0.05 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])


def make_model(method, array=LINE, sources=2, **options):
    options = {"fft": 64, "kernels": 7} | options
    return load_method(method)(configure(len(array), 16000, sources, method, streaming=False, array=array, **options))


def noise_spectra(frames=12, bins=33):
    rng = np.random.default_rng(0)
    spectra = rng.standard_normal((frames, 4, 2 * bins), np.float32).view(np.complex64)
    return spectra * rng.uniform(0.1, 1, (frames, 1, bins)).astype(np.float32) * np.geomspace(3, 0.1, bins, dtype="f4")


def plane_wave_mixture(azimuths, array=LINE, seconds=6, talking=None):
    """Bursts of noise from far away; `talking` gives each source's start and end in seconds."""
    rng, samples = np.random.default_rng(1), seconds * 16000
    time = np.arange(samples) / 16000
    dry = lfilter([1], [1, -0.7], rng.standard_normal((len(azimuths), samples)))
    for signal, (start, end) in zip(dry, talking or [(0, seconds)] * len(azimuths), strict=True):
        signal *= np.interp(time * 4, np.arange(seconds * 4), rng.uniform(0.2, 1, seconds * 4) ** 4)
        signal *= (time >= start) & (time < end)
    waves = steering_vectors(array, np.fft.rfftfreq(samples, 1 / 16000), azimuths)
    images = 0.05 * np.fft.irfft(np.fft.rfft(dry)[:, None] * waves)
    return images.sum(0).T + 1e-4 * rng.standard_normal((samples, len(array))), images[:, 0].T


def tridiagonal_matrices(model):
    """The model's own kernels (O, F, M, M), with the phases that the reference's DFT gives them."""
    order = model.settings.channels
    entries = from_tiles(model.kernels, model.settings.bins, 1).swapaxes(1, 2)
    matrices, m = np.zeros((*entries.shape[:2], order, order)), np.arange(order)
    matrices[..., m, m] = entries[..., :order]
    matrices[..., m[1:], m[:-1]] = matrices[..., m[:-1], m[1:]] = entries[..., order:]
    phases = reference.spatial_dft(order) @ model.transform.conj().T
    return phases @ matrices @ phases.conj().T


def plain_kernels(model):
    """The reference's transform and kernels. Tridiagonal ones are the model's, which another test checks."""
    settings = model.settings
    full = reference.full_kernels(settings.array, settings.frequencies, model.azimuths)
    loading = settings.options["loading"] * np.eye(4)
    if settings.method == "doa-nmf":
        return np.eye(4), full + loading
    if settings.method == "wavenumber-tridiag":
        return reference.spatial_dft(4), tridiagonal_matrices(model)
    transform = reference.spatial_dft(4, 0.5)
    return transform, reference.diagonal_kernels(full, transform) + loading


def plain_factors(model, frames):
    own = model.parameters
    grouping = own.grouping if model.clusters_itself else np.diag(own.grouping[:, 0])
    factors = own.directions, grouping, from_tiles(own.bases, model.settings.bins), frames.activations
    return {name: values.astype(np.float64) for name, values in zip("zgwh", factors, strict=True)}


@pytest.mark.parametrize(("method", "clustering"), [*((name, "self") for name in METHODS), (METHODS[0], "mel-nmf")])
def test_fast_path_agrees_with_the_reference(method, clustering):
    model = make_model(method, SQUARE if method == "doa-nmf" else LINE, iterations=0, clustering=clustering)
    spectra = noise_spectra()
    frames = model.fit(spectra, lambda *_: None)
    transform, kernels = plain_kernels(model)
    x, weights = transform @ spectra, from_tiles(model.parameters.weights, 33)
    expected = plain_factors(model, frames)
    for _ in range(3):
        model.iterate(frames)
        expected = reference.iterate(x, kernels, expected, weights, clustering == "self")
    for name, values in plain_factors(model, frames).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-3, err_msg=name)
    assert model.cost(frames) == pytest.approx(reference.cost(x, kernels, expected, weights), abs=1e-4)
    groups = reference.wiener_filter(x, kernels, expected, transform)
    images = np.stack([groups[:, model.parameters.owners == source].sum(1) for source in range(2)], 1)
    np.testing.assert_allclose(model.separate(frames, spectra, [2, 0]), images[:, :, [2, 0]], atol=1e-3)


def test_the_full_filter_uses_whole_kernels_with_the_banded_fit():
    model, spectra = make_model("wavenumber-diag", iterations=3, filter="full"), noise_spectra()
    frames = model.fit(spectra, lambda *_: None)
    kernels = reference.full_kernels(LINE, model.settings.frequencies, model.azimuths)
    kernels += model.settings.options["loading"] * np.eye(4)
    expected = reference.wiener_filter(spectra, kernels, plain_factors(model, frames), np.eye(4))
    np.testing.assert_allclose(model.separate(frames, spectra, range(4)), expected, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"start": "random", "emphasis": 0, "loading": 1e-3}])
def test_cost_never_rises(method, options):
    costs = []
    make_model(method, iterations=40, **options).fit(noise_spectra(), lambda done, total, cost: costs.append(cost()))
    assert np.diff(costs).max() < 1e-5
    assert costs[-1] < costs[0] - 0.05


def test_absorbed_frames_count_as_if_they_were_still_there():
    whole, split = (make_model("wavenumber-tridiag", start="random") for _ in range(2))
    frames = whole.admit(noise_spectra(), None)
    split.absorb(frames[:8])
    split.iterate(frames[8:].map(np.copy))
    whole.iterate(frames)
    np.testing.assert_allclose(split.parameters.directions, whole.parameters.directions, rtol=1e-4)


@pytest.mark.parametrize("channels", [2, 3, 4, 8])
def test_tridiagonal_kernels_match_a_general_solver(channels):
    array = np.outer(np.arange(channels) * 0.04, [1, 0, 0])
    model = make_model("wavenumber-tridiag", array, loading=1e-5)
    ours = tridiagonal_matrices(model) - 1e-5 * np.eye(channels)
    assert np.linalg.eigvalsh(ours).min() > -1e-5
    transform = reference.spatial_dft(channels)
    full = transform @ reference.full_kernels(array, model.settings.frequencies, model.azimuths) @ transform.conj().T
    for direction, frequency in (0, 1), (1, 7), (2, 32), (4, 13), (6, 22):
        solved = reference.nearest_tridiagonal(full[direction, frequency])
        np.testing.assert_allclose(ours[direction, frequency], solved, atol=2e-4 * channels)


@pytest.mark.parametrize("method", METHODS)
def test_plane_waves_are_separated_and_sum_to_every_microphone(method):
    mix, references = plane_wave_mixture([40, 90, 130])
    options = {"sources": 3, "method": method, "array": LINE}
    images = streamsep.separate(mix, 16000, iterations=20, images=True, **options)
    np.testing.assert_allclose(images.sum(1), mix, atol=1e-5)
    for source in range(3):  # full batch numbers them by azimuth
        assert gain_db(images[:, [source], 0], references[:, [source]], mix) > 3
    assert gain_db(stream(mix, **options)[32000:], references[32000:], mix[32000:]) > 3


def test_mirror_images_are_told_apart_by_two_microphones():
    mix, references = plane_wave_mixture([60, 120], LINE[:2], seconds=3)
    separated = streamsep.separate(mix, 16000, method="wavenumber-diag", array=LINE[:2], iterations=20)
    assert gain_db(separated, references, mix) > 6


def test_a_talker_who_joins_late_gets_the_spare_output():
    mix, references = plane_wave_mixture([50, 90, 140], seconds=12, talking=[(0, 12), (0, 12), (6, 12)])
    separated = stream(mix, sources=3, method="wavenumber-tridiag", array=LINE)
    before, after = slice(64000, 96000), slice(128000, None)
    assert gain_db(separated[after], references[after, 2:], mix[after]) > 8
    outputs = [np.abs(references[span, :2].T @ separated[span]).argmax(1).tolist() for span in (before, after)]
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize("axis", [[0, 1, 0], [0, 0, 1], [0.6, 0.8, 0]])
def test_a_line_may_point_anywhere_and_have_its_channels_in_any_order(axis):
    mix, _ = plane_wave_mixture([40, 90, 130], seconds=2)
    order, options = [0, 2, 1, 3], {"sources": 3, "method": "wavenumber-tridiag", "iterations": 5}
    turned = np.outer(LINE[order, 0], axis) + 1
    expected = streamsep.separate(mix, 16000, array=LINE, **options)
    np.testing.assert_allclose(streamsep.separate(mix[:, order], 16000, array=turned, **options), expected, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Channel", "ignore:While", "error:The model")
def test_hard_signals_leave_the_model_sound(method):
    mix, _ = plane_wave_mixture([40, 90, 130], seconds=2)
    tone = np.sin(np.arange(64000) * np.pi / 8)[:, None] * [1, 0.9, 0.8, 0.7]
    signal = np.concatenate([tone, np.zeros((8000, 4)), 1e-6 * mix, mix * [1, 0, 1, 1], 100 * mix])
    options = {"sources": 3, "method": method, "array": LINE, "loading": 1e-5}
    np.testing.assert_allclose(stream(signal, **options).sum(1), signal[:, 0], atol=1e-3)
    for x in tone[:16000], mix[:5]:
        np.testing.assert_allclose(streamsep.separate(x, 16000, **options).sum(1), x[:, 0], atol=1e-3)


@pytest.mark.parametrize("name", POST_CLUSTERINGS)
def test_post_clustering_groups_bases_by_envelope(name):
    rng, frequencies = np.random.default_rng(0), np.linspace(0, 8000, 257)
    kinds = np.arange(12) % 3
    envelopes = 1e-4 + np.exp(-(((frequencies - np.array([300, 2000, 6000])[kinds, None]) / 500) ** 2))
    owners = POST_CLUSTERINGS[name](envelopes * rng.uniform(0.3, 1, envelopes.shape), frequencies, 3, rng)
    np.testing.assert_array_equal(owners[:, None] == owners, kinds[:, None] == kinds)
    for count, bins in (1, 257), (3, 9):  # as few bases as sources, all alike
        alike = POST_CLUSTERINGS[name](np.ones((count, bins)), np.linspace(0, 8000, bins), count, rng)
        assert len(alike) == count and set(alike) <= set(range(count))


@pytest.mark.parametrize(
    ("method", "array", "options", "message"),
    [
        ("wavenumber-diag", SQUARE, {}, "not on a line: use fastmnmf2"),
        ("wavenumber-tridiag", LINE**2, {}, "unevenly spaced: use fastmnmf2"),
        ("doa-nmf", np.outer(np.arange(33) * 0.03, [1, 0, 0]), {}, "at most 32 microphones"),
        ("wavenumber-diag", LINE, {"clustering": "mel-nmf"}, "needs a whole recording"),
        ("wavenumber-diag", LINE, {"bases": 129}, "give 128 or fewer"),
    ],
)
def test_what_cannot_work_is_refused_with_a_cure(method, array, options, message):
    with pytest.raises(UsageError, match=message):
        configure(len(array), 16000, 2, method, streaming=True, array=array, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("frames", [10, 300])
def test_bytes_needed_is_honest(method, frames):
    make_model(method).warm_up(noise_spectra())
    spectra = noise_spectra(frames, 513)
    tracemalloc.start()
    model = make_model(method, fft=1024, kernels=37, iterations=1)
    model.fit(spectra, lambda *_: None)
    peak = tracemalloc.get_traced_memory()[1] + spectra.nbytes
    tracemalloc.stop()
    assert peak < model.bytes_needed(model.settings, frames) < 4 * peak


@pytest.mark.parametrize("method", WAVENUMBER)
def test_three_talkers_in_an_office_gain_3_db(scene, method):
    trio = scene("trio4")
    options = {"sources": 3, "method": method, "array": trio.positions}
    assert trio.gain(stream(trio.mix, **options)) > 3
    assert trio.gain(streamsep.separate(trio.mix, trio.rate, **options)) > 3
