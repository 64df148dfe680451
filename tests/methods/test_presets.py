"""The preset "paper", from samples to samples through the public API, against the references and their own starts."""

import json
from functools import partial

import numpy as np
import pytest

import streamsep
from offline.reference import level_time, ntf2d, ntf2d_start, wavenumber
from offline.reference.diagonalized import fastmnmf, ilrma, regularized_fastmnmf
from offline.reference.framing import through_stft
from streamsep.configure import configure
from streamsep.methods import METHODS, load_method
from streamsep.methods.wavenumber.post_clustering import POST_CLUSTERINGS
from streamsep.starts.clustering.hierarchical import hierarchical_masks
from streamsep.starts.svd2d import nonnegative_svd
from tests.signals import complex_noise, mixture

RATE, FFT, SEED = 16000, 64, 3
LINE = np.outer(np.arange(4) * 0.05, [1, 0, 0])
FREQUENCIES = np.fft.rfftfreq(FFT, 1 / RATE)
PUBLISHED = [name for name in METHODS if "paper" in load_method(name).about.presets]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def samples(channels, sources=2):
    return mixture(channels, sources, 0.09)[0][:1380]


def sources_for(method):
    """More than the microphones, where the paper is about that."""
    return 3 if method.startswith(("level-time", "ntf2d")) else 2


def separated(x, method, sources=2, **options):
    options = {"fft": FFT, "seed": SEED, "array": LINE[: x.shape[1]], "images": True, "preset": "paper"} | options
    return streamsep.separate(x, RATE, sources, method, **options)


def assert_agrees(ours, x, window, overlap, reference, tolerance=1e-3):
    expected = through_stft(x, window, FFT, FFT // overlap, reference)
    assert np.linalg.norm(ours - expected) < tolerance * np.linalg.norm(expected)


def costs_of(x, method, sources=2, **options):
    costs = []
    separated(x, method, sources, callback=lambda number, cost: costs.append((number, cost)), **options)
    numbers, values = np.transpose(costs)
    assert numbers.tolist() == list(range(1, len(costs) + 1))
    return values


@pytest.mark.parametrize(
    ("method", "channels", "expected"),
    [
        ("fastmnmf", 2, {"fft": 1024, "hop": 256, "bases": 10, "iterations": 300, "start": "identity"}),
        ("regularized-fastmnmf", 2, {"fft": 1024, "hop": 256, "iterations": 300, "weight": 1e-6, "anneal": True}),
        ("wavenumber-diag", 4, {"fft": 1024, "hop": 512, "iterations": 100, "kernels": 8, "filter": "full"}),
        ("doa-nmf", 4, {"fft": 1024, "hop": 512, "emphasis": 0, "start": "random"}),
        ("level-time-is", 2, {"fft": 2048, "hop": 1024, "bases": 30, "iterations": 500, "azimuth_step": 2}),
        ("level-time-euc", 4, {"localization_iterations": 300, "azimuth_step": 4, "start": "random"}),
        ("ntf2d", 2, {"fft": 2048, "hop": 1024, "bases": 5, "time_lags": 10, "frequency_lags": 1, "iterations": 50}),
    ],
)
def test_the_sizes_are_the_papers_unless_given(method, channels, expected):
    chosen = partial(configure, channels, RATE, 2, method, streaming=False, array=LINE[:channels], preset="paper")
    stored = json.loads(json.dumps(chosen().to_json()))
    assert (stored | stored["options"]).items() >= expected.items()
    assert (chosen(iterations=7, undo="none").iterations, chosen(undo="none").options["undo"]) == (7, ())


@pytest.mark.parametrize("start", ["identity", "pca", "ilrma"])
def test_fastmnmf(start):
    x = samples(2)
    reference = partial(fastmnmf.FastMnmf.as_published, sources=2, iterations=20, seed=SEED, start=start)
    assert_agrees(
        separated(x, "fastmnmf", iterations=20, start=start), x, "hamming", 4, lambda s: reference(s).images()
    )


@pytest.mark.parametrize(("weight", "anneal"), [(1e-6, True), (1e-7, False), (10, True), (1, False)])
def test_regularized_fastmnmf(weight, anneal):
    x, last = samples(2), weight * (1e-7 if anneal else 1)
    ours = separated(x, "regularized-fastmnmf", iterations=20, weight=weight, anneal=anneal)
    reference = partial(regularized_fastmnmf.as_published, iterations=20, seed=SEED, first=weight, last=last)
    assert_agrees(ours, x, "hamming", 4, lambda spectra: reference(spectra).images())


def test_ilrma():
    x = samples(2)
    ours = separated(x, "ilrma", iterations=20)
    assert_agrees(ours, x, "hamming", 4, lambda spectra: ilrma.Ilrma.as_published(spectra, 10, 20, SEED).images())


@pytest.mark.parametrize(
    ("method", "clustering"),
    [("wavenumber-diag", "self"), ("wavenumber-diag", None), ("wavenumber-tridiag", None), ("doa-nmf", None)],
)
def test_wavenumber(method, clustering, monkeypatch):
    """The paper only cites its clusterings, so both sides get a plain one. The general solver gets few kernels."""
    x, directions = samples(4), 2 if method == "wavenumber-tridiag" else 8
    monkeypatch.setitem(POST_CLUSTERINGS, "mel-nmf", lambda bases, *_: np.argsort(bases[:, 5] / bases[:, 20]) % 2)
    kernels = wavenumber.full_kernels(LINE, FREQUENCIES, np.linspace(0, 180, directions))
    band = {
        "wavenumber-diag": lambda whole: whole * np.eye(4),
        "wavenumber-tridiag": np.vectorize(wavenumber.nearest_tridiagonal, signature="(m,m)->(m,m)"),
        "doa-nmf": lambda whole: whole,
    }[method]
    loading = 0.1 if method == "wavenumber-tridiag" else 1e-3  # well above the two solvers' difference
    cluster = None if clustering else POST_CLUSTERINGS["mel-nmf"]
    ours = separated(x, method, iterations=10, clustering=clustering, kernels=directions, loading=loading)
    reference = partial(wavenumber.as_published, kernels=kernels, band=band, sizes=(2, 16, 10), seed=SEED)
    assert_agrees(ours, x, "hann", 2, partial(reference, cluster=cluster, loading=loading), 1e-2)


def published_level_time(method, spectra, iterations, penalties=(1, 0.3)):
    azimuths = np.linspace(0, 180, 91)
    phases = level_time.phase_kernels(LINE[:2], FREQUENCIES, azimuths, 0 * azimuths)
    arguments = spectra.swapaxes(1, 2), phases, azimuths, 3, iterations, penalties, SEED
    return level_time.LevelTime.as_published(method == "level-time-euc", *arguments)


@pytest.mark.parametrize("method", ["level-time-is", "level-time-euc"])
def test_level_time(method):
    def reference(spectra):
        return published_level_time(method, spectra, (8, 4)).separate(spectra.swapaxes(1, 2)).transpose(1, 0, 3, 2)

    x = samples(2, 3)
    assert_agrees(separated(x, method, 3, localization_iterations=8, iterations=4), x, "hann", 2, reference, 3e-3)


def test_ntf2d():
    def reference(spectra):
        return ntf2d.Ntf2d.as_published(spectra.swapaxes(1, 2), 3, (5, 10, 1), 6, SEED).separate().transpose(1, 0, 3, 2)

    x = samples(2, 3)
    assert_agrees(separated(x, "ntf2d", 3, iterations=6), x, "hann", 2, reference, 3e-3)


def test_ntf2ds_start_does_not_depend_on_rounding():
    x = samples(2, 3)
    jitters = 1 + 2e-7 * np.random.default_rng(0).standard_normal((6, *x.shape))
    first, *others = (separated(x * jitter, "ntf2d", 3, iterations=1) for jitter in jitters)
    assert max(np.linalg.norm(other - first) for other in others) < 1e-4 * np.linalg.norm(first)


@pytest.mark.parametrize(
    ("method", "channels", "options"),
    [
        ("ilrma", 2, {}),
        ("fastmnmf", 2, {}),
        ("regularized-fastmnmf", 2, {}),
        ("regularized-fastmnmf", 2, {"weight": 1, "anneal": False}),
        ("wavenumber-diag", 4, {}),
        ("wavenumber-diag", 4, {"clustering": "self"}),
        ("wavenumber-tridiag", 4, {}),
        ("doa-nmf", 4, {}),
        # Nothing is proved of the steps that are left out here: a scaling that changes the model, and the sparsity.
        ("level-time-is", 2, {"undo": "flat_start,coherence,penalties,pruning", "localization_iterations": 10}),
        ("ntf2d", 2, {"undo": "masked_start,noise_share", "sparsity": "off"}),
    ],
)
def test_each_cost_that_is_proved_to_fall_does(method, channels, options):
    costs = costs_of(samples(channels), method, sources_for(method), iterations=60, **options)
    assert np.diff(costs).max() < 1e-5
    assert costs[-1] < costs[0] - 0.05


@pytest.mark.parametrize("method", ["level-time-is", "level-time-euc"])
def test_the_first_stage_of_level_time_falls_without_penalties(method):
    spectra = complex_noise(np.random.default_rng(0), 20, 2, len(FREQUENCIES))
    data = level_time.phase_data(spectra.swapaxes(1, 2))
    costs = [published_level_time(method, spectra, (count, 0), (0, 0)).cost(data) for count in range(5)]
    assert np.diff(costs).max() < 0


@pytest.mark.parametrize("method", PUBLISHED)
@pytest.mark.filterwarnings("ignore::streamsep.SignalWarning", "error:The model diverged")
def test_a_tone_silence_and_a_few_samples_give_finite_output(method):
    channels = 4 if method in ("wavenumber-diag", "wavenumber-tridiag", "doa-nmf") else 2
    short = {"localization_iterations": 20} if "level" in method else {}
    tone = np.sin(0.3 * np.arange(3000)[:, None] + np.linspace(1, 1.2, channels))
    for x in tone, tone[:5], 0 * tone:
        assert np.isfinite(separated(x, method, sources_for(method), iterations=20, **short)).all()


@pytest.mark.parametrize(
    ("streaming", "options", "message"),
    [
        (True, {"preset": "paper"}, "preset needs a whole recording: run offline"),
        (True, {"undo": "treble"}, "undo needs a whole recording"),
        (False, {"preset": "papers"}, "one of paper"),
        (False, {"undo": "treble,bass"}, "all, none, or some of flat_start, .* not 'bass'"),
    ],
)
def test_what_cannot_work_is_refused(streaming, options, message):
    with pytest.raises(streamsep.UsageError, match=message):
        configure(2, RATE, 2, "fastmnmf", streaming=streaming, **options)


def test_our_randomised_svd_finds_the_references_vectors():
    rng = np.random.default_rng(0)
    matrix = np.float32(rng.uniform(size=(40, 3)) ** 4 @ rng.uniform(size=(3, 30)) ** 4)
    in_time, in_frequency = nonnegative_svd(matrix, 3, rng)
    for ours, exact in zip((in_time.T, in_frequency), ntf2d_start.positive_triplets(matrix, 3), strict=True):
        assert (np.sum(ours * exact, 1) > 0.98 * np.linalg.norm(ours, axis=1)).all()  # ours has its zeros filled


def test_our_hierarchical_masks_hold_the_references_clusters():
    rng = np.random.default_rng(0)
    turns = np.exp(2j * rng.integers(2, size=(30, 1, 1)) * np.arange(2)[:, None])
    spectra = complex_noise(rng, 30, 1, 33) * (turns + 0.05 * complex_noise(rng, 30, 2, 33))
    masks = hierarchical_masks(spectra, 2, rng)
    for x, mask in zip(spectra.transpose(2, 0, 1), masks.transpose(2, 0, 1), strict=True):
        assert all(mask[members].mean(0).max() > 0.6 for members in ntf2d_start.largest_clusters(x, 2))


def test_the_preset_of_other_methods_is_refused_with_their_names():
    with pytest.raises(streamsep.UsageError, match="ilrma has no preset 'music': it goes with fastmnmf2, fastmnmf"):
        configure(2, RATE, 2, "ilrma", streaming=False, preset="music")
