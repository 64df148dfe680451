import numpy as np
import pytest

from offline.reference import beamformers as plain
from streamsep.geometry import PRESETS, load_array
from streamsep.geometry.steering import angle_between, audible_azimuths, azimuth_grid, steering_vectors
from streamsep.localization.directions.srp import Search, SteeredResponse, peaks
from tests.waves import CIRCLE, RATE, images, spectra_of, with_noise

FREQUENCIES = np.fft.rfftfreq(1024, 1 / RATE)


def locate(sources, positions):
    search = Search(positions, FREQUENCIES)
    votes, _ = search.tally(search.votes(spectra_of(with_noise(sources.sum(0)))))
    return search.azimuths[peaks(votes, search.azimuths, len(sources))]


def test_pooled_bands_agree_with_the_plain_steered_response():
    spectra, azimuths = spectra_of(with_noise(images(CIRCLE, [30, 200], 1).sum(0))), azimuth_grid(CIRCLE, 36)
    response = SteeredResponse(CIRCLE, FREQUENCIES, azimuths)
    band = (FREQUENCIES >= 200) & (FREQUENCIES < 7000)
    steering = steering_vectors(CIRCLE, FREQUENCIES[band], azimuths)
    expected = plain.srp_phat(spectra[..., band].swapaxes(1, 2), steering.swapaxes(1, 2))
    np.testing.assert_allclose(response.power(response.frame_evidence(spectra)), expected, atol=0.06)
    weights = np.random.default_rng(0).uniform(0, 1, (len(spectra), 2))
    weighted = response.evidence(spectra, np.repeat(weights[..., None], len(FREQUENCIES), 2))
    np.testing.assert_allclose(weighted, weights.T @ response.frame_evidence(spectra), atol=0.01)


@pytest.mark.parametrize("name", [*PRESETS, "line:2:1.0", "line:32:0.03"])
def test_two_talkers_are_found_with_every_kind_of_array(name):
    positions = load_array(name).positions
    found = locate(images(positions, [40, 300], 3), positions)
    assert angle_between(found[:, None], audible_azimuths(positions, [40, 300])).min(0).max() <= 4


def test_talkers_above_a_table_keep_their_azimuths():
    np.testing.assert_allclose(np.sort(locate(images(CIRCLE, [20, 110], elevation=45), CIRCLE)), [20, 110], atol=3)


@pytest.mark.parametrize(
    ("array", "ends", "mirrored"), [("line:4:0.05", [0, 180], [30, 160, 60]), ("ps-eye", [270, 90], [30, 340, 300])]
)
def test_a_line_reports_one_half_plane(array, ends, mirrored):
    for positions in load_array(array).positions, load_array(array).positions[::-1]:
        np.testing.assert_allclose(azimuth_grid(positions, 7)[[0, -1]], ends)
        np.testing.assert_allclose(audible_azimuths(positions, [30, 200, -60]), mirrored)


def test_peaks_wrap_around_and_missing_ones_keep_their_distance():
    azimuths = azimuth_grid(CIRCLE, 72)
    one = -angle_between(azimuths, 355)
    two = np.maximum(one, -100 - angle_between(azimuths, 180))
    assert azimuths[peaks(two, azimuths, 2)].tolist() == [355, 180]
    assert sorted(azimuths[peaks(one, azimuths, 3)]) == [5, 345, 355]
