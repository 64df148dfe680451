import inspect
import pickle
import re
import tracemalloc
from functools import cache

import numpy as np
import pytest

import streamsep
from streamsep.methods import METHODS
from streamsep.pipeline import stft
from tests import meeting
from tests.methods.small_scene import CHANNELS, OPTIONS, RATE, SOURCES, batched, first, separator
from tools.rigs.manual import PAGE, rebuilding_error_db

SECONDS = 3
ERROR_DB, NTF2D_ERROR_DB = -80, -40  # the result leaves out the noise term of ntf2d


class Halves(streamsep.BlockMethod):
    """The lower half of the bins, and the upper."""

    def learn(self, spectra):
        pass

    def filter(self, spectra):
        is_low = np.arange(self.bins) < self.bins // 2
        return spectra[:, :, :1] * np.c_[is_low, ~is_low]


CHOICES = {name: {"method": name} for name in METHODS}
CHOICES |= {'preset="music"': {"method": "fastmnmf2", "preset": "music"}, "BlockMethod": {"method": Halves}}
TABLE = {
    name: cells
    for names, *cells in re.findall(
        r"(?m)^\| (.*) \| (\w+) \| (Yes|None) \| (\w+) \| (\w+) \|$", PAGE.read_text("utf-8")
    )
    for name in re.findall("`(.*?)`", names)
}


def analyzed(x, **options):
    return streamsep.analyze(x, RATE, **OPTIONS | {"iterations": 4} | options)


@cache
def result_of(choice):
    return analyzed(first(SECONDS), **CHOICES[choice])


def masked(result):
    framing = stft.symmetric(len(result.window), result.hop, "hamming" if result.window[0] else "hann")
    return stft.Synthesis(framing).push((result.masks * result.spectra[:, :, :1]).mT.copy())[: len(result.audio)]


@pytest.mark.parametrize("choice", CHOICES)
def test_each_method_has_the_fields_that_the_manual_says(choice):
    result, (masks, *has) = result_of(choice), TABLE[choice]
    assert [field is not None for field in (result.covariances, result.turns, result.costs)] == [
        cell == "Yes" for cell in has
    ]
    assert np.array_equal(result.audio, batched(first(SECONDS), **CHOICES[choice]))
    assert result.masks.shape == (len(result.times), len(result.window) // 2 + 1, SOURCES)
    assert result.masks.min() >= 0 and result.masks.sum(2).max() < 1 + 1e-5
    assert np.allclose(result.masks.sum(2), 1) == (masks != "Gain")
    assert np.allclose(masked(result), result.audio, atol=1e-4) == (masks == "Filter" or choice == "BlockMethod")
    if choice != "BlockMethod":
        likeness = np.corrcoef(masked(result).T, result.audio.T)[:SOURCES, SOURCES:]
        assert np.all(likeness.diagonal() > np.fliplr(likeness).diagonal() + 0.2)  # each mask is its own source's
        assert np.allclose(np.sort(result.azimuths_deg), [44, 136], atol=3)


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if TABLE[choice][1] == "Yes"])
def test_the_manuals_formula_rebuilds_the_audio(choice):
    result = result_of(choice)
    assert np.allclose(np.einsum("nfii->nf", result.covariances), 1)
    assert np.allclose(result.covariances, result.covariances.conj().mT)
    assert rebuilding_error_db(result) < (NTF2D_ERROR_DB if choice == "ntf2d" else ERROR_DB)


@pytest.mark.parametrize(
    ("gains", "options"),
    [
        ([1, 1, 1, 1], {"reference": "best"}),
        ([1, 1, 1, 1], {"hop": 300, "dereverb": True}),
        ([1, 1, 1, 1], {"method": "wavenumber-diag", "filter": "full"}),
        ([1, -1, 1, 1], {"reference": 2}),
        ([0, 1, 0, 1], {}),
        ([1, 0, 1, 1], {"method": "wavenumber-diag"}),  # which needs the whole line, and so hears noise there
    ],
)
def test_the_formula_holds_with_silence_options_and_faults(gains, options):
    x = first(SECONDS) * gains
    x[RATE // 2 : RATE] = 0
    result = analyzed(x, **options)
    assert rebuilding_error_db(result) < ERROR_DB
    assert np.all(result.masks[np.abs(result.times - 0.75) < 0.1] == 1 / SOURCES) or "dereverb" in options


def test_faults_are_in_the_warnings_and_are_not_issued(recwarn):
    result = analyzed(first(SECONDS) * [0, 1, 0, 1])
    assert "Channel 0 is dead" in result.warnings[0] and not recwarn
    assert result.references.tolist() == [1, 1] and not result.covariances[:, :, ::2].any()


def test_after_post_clustering_a_source_has_no_covariance():
    result = analyzed(first(1), method="wavenumber-diag", clustering="mel-nmf")
    assert result.covariances is None and np.allclose(result.masks.sum(2), 1)


@pytest.mark.parametrize("choice", ["fastmnmf", "talkers"])
def test_window_hop_and_times_line_up_with_the_input(choice):
    result, x = result_of(choice), first(SECONDS)
    fft, stop = len(result.window), 21 * result.hop
    assert np.allclose(result.spectra[20], np.fft.rfft(result.window * x[stop - fft : stop].T).T, atol=1e-3)
    assert result.times[20] * RATE == pytest.approx(stop - fft / 2)


@pytest.mark.parametrize("method", ["fastmnmf2", "talkers"])
@pytest.mark.parametrize("samples", [0, 1, 3000])
def test_silence_has_a_result(method, samples):
    result = analyzed(np.zeros((samples, CHANNELS)), method=method)
    assert result.covariances is None and np.isnan(result.azimuths_deg).all()
    assert np.all(result.masks == (0 if method == "talkers" else 1 / SOURCES))


def test_nobody_has_no_masks():
    result = analyzed(np.zeros((3000, CHANNELS)), sources="auto")
    assert (result.turns, result.masks.shape[2], len(result.azimuths_deg)) == ([], 0, 0)


def test_large_fields_cost_nothing_until_they_are_read():
    x = first(SECONDS).astype(np.float32)
    result_of("fastmnmf2")  # compiling allocates too
    tracemalloc.start()
    result = analyzed(x, hop=32, array=None)
    held = tracemalloc.get_traced_memory()[0] - result.audio.nbytes - x.nbytes
    tracemalloc.stop()
    assert held < result.masks.nbytes / 4 and result.masks is result.masks
    assert not {"spectra", "covariances"} & set(vars(result))


@pytest.mark.parametrize("choice", ["mvdr", "talkers"])
def test_late_fields_outlast_changes_to_the_arrays_and_pickling(choice):
    x = first(SECONDS).astype(np.float32)
    result = analyzed(x, **CHOICES[choice])
    x[:] = result.audio[:] = 0
    assert np.array_equal(pickle.loads(pickle.dumps(result)).masks, result_of(choice).masks)


@pytest.mark.parametrize("choice", ["fastmnmf2", "mvdr", "talkers"])
def test_images_leave_the_masks_as_they_are(choice):
    result = analyzed(first(SECONDS), images=True, **CHOICES[choice])
    assert result.audio.ndim == 3 and np.allclose(result.masks, result_of(choice).masks, atol=1e-2)


def test_the_keywords_are_those_of_separate():
    assert inspect.signature(streamsep.analyze).parameters == inspect.signature(streamsep.separate).parameters
    calls, x = [], first(1)
    start = batched(x, "ilrma", images=True)
    result = analyzed(x, start_from=start, callback=lambda *call: calls.append(call))
    assert calls == list(enumerate(result.costs, 1)) and len(calls) == 4
    assert np.array_equal(result.audio, batched(x, "fastmnmf2", start_from=start))


def test_a_conversation_has_its_turns_directions_and_masks():
    result = streamsep.analyze(meeting.MIX, meeting.RATE, sources="auto", array=meeting.MEETING.array)
    meeting.assert_turns_are_true(result.turns)
    assert np.allclose(result.azimuths_deg, meeting.AZIMUTHS_DEG, atol=8)
    for source, start, end in result.turns:
        assert result.masks[(start < result.times) & (result.times < end)].mean((0, 1)).argmax() == source - 1


def test_a_separator_tells_who_is_speaking_and_where():
    stream = streamsep.Separator(4, meeting.RATE, "auto", max_sources=4, array=meeting.MEETING.array, latency=32)
    assert stream.active.tolist() == [False] * 4 and np.isnan(stream.azimuths_deg).all()
    turn = meeting.TRUE_TURNS[0]
    stream.process(meeting.MIX[: int((turn.end - 0.2) * meeting.RATE)])
    assert stream.active.tolist() == [True, False, False, False]
    assert np.allclose(stream.azimuths_deg, [meeting.AZIMUTHS_DEG[0], *[np.nan] * 3], atol=8, equal_nan=True)


def test_so_does_one_with_a_fixed_number_of_sources():
    stream = separator("auxiva")
    assert not stream.active.any() and np.isnan(stream.azimuths_deg).all()
    stream.process(first(5))
    assert stream.active.any() and np.allclose(np.sort(stream.azimuths_deg), [44, 136], atol=3)
    with pytest.warns(streamsep.SignalWarning, match="silent"):
        stream.process(np.zeros((3 * RATE, CHANNELS)))
    assert not stream.active.any() and np.isfinite(stream.azimuths_deg).all()
    assert separator("auxiva", array=None).azimuths_deg is None
