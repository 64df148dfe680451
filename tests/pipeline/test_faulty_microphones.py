"""A faulty channel is named and really left out, and a healthy array is never accused."""

import warnings
from functools import cache
from itertools import product

import numpy as np
import pytest
import soundfile

import streamsep
from streamsep import sample
from streamsep.configure import configure
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.stream import Pipeline
from tests.signals import gain_db, stream

RATE = 16000
MIX, REFERENCES = (soundfile.read(path, dtype="float32")[0] for path in (sample.MIXTURE, sample.REFERENCES))
TIME, LEVEL = np.arange(len(MIX)) / RATE, MIX.std()
HISS = LEVEL * np.random.default_rng(1).standard_normal(len(MIX))
NOISES = {
    "is dead": 0 * HISS,
    "is idle": np.random.default_rng(0).integers(-2, 3, len(MIX)) / 2**15,
    "hisses": HISS,
    "hums": LEVEL * sum(np.sin(2 * np.pi * 50 * k * TIME + k) / k for k in range(1, 8)),
}
MODES = {
    "stream": stream,
    "32 ms": lambda x, **options: stream(x, latency=32, **options),
    "full batch": lambda x, **options: streamsep.separate(x, RATE, **options),
}


def span(start, end=None):
    return slice(int(start * RATE), end and int(end * RATE))


def with_notices(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), " ".join(str(each.message) for each in caught)


def notices(x, rate=RATE, **options):
    health = Health(x.shape[1], rate, **options)
    for start in range(0, len(x), 4096):
        health.examine(np.float32(x[start : start + 4096]))
    health.diagnosis.never_sounded()  # as at the end of any run
    return health.take_notices()


def spoiled(channel, signal, start, end=None, x=MIX):
    x = x.copy()
    x[span(start, end), channel] = signal[span(start, end)]
    return x


def gain(y, start=5, end=None, references=REFERENCES, mix=MIX):
    return gain_db(y[span(start, end)], references[span(start, end)], mix[span(start, end)])


@cache
def clean(mode, sources):
    return MODES[mode](MIX, **{"sources": sources} if sources else {})


@pytest.mark.parametrize("fault", NOISES)
@pytest.mark.parametrize("channels", [1, 2, 4])
@pytest.mark.parametrize("scale", [1e-3, 1])
def test_an_extra_faulty_channel_is_named_alone(fault, channels, scale):
    said = notices(scale * np.insert(MIX[: 4 * RATE, :channels], 1, NOISES[fault][: 4 * RATE], axis=1))
    assert len(said) == 1 and said[0].startswith(f"Channel 1 {fault}")


@pytest.mark.parametrize(("fault", "decibels"), [("hisses", 0), ("hisses", 20), ("hums", -6), ("hums", 20)])
def test_noise_on_top_of_the_sound_is_named_and_so_is_its_end(fault, decibels):
    said = notices(spoiled(2, MIX[:, 2] + 10 ** (decibels / 20) * NOISES[fault], 3, 9))
    assert [sentence.split(":")[0] for sentence in said] == [
        f"Channel 2 {fault}",
        "Channel 2 has recovered, and is taken back.",
    ]


def test_a_noisy_channel_is_kept_if_it_cannot_be_spared():
    assert "Channel 0 hums, but is kept" in notices(spoiled(0, MIX[:, 0] + NOISES["hums"], 0)[:, :2])[0]


def test_two_channels_with_the_same_hum_do_not_vouch_for_each_other():
    said = notices(np.c_[NOISES["hums"], MIX, 0.7 * NOISES["hums"] + NOISES["is idle"]])
    assert [sentence[:14] for sentence in said[:2]] == ["Channel 0 hums", "Channel 5 hums"]


@pytest.mark.parametrize(("signs", "named"), [([-1, 1, 1, 1], [0]), ([1, 1, -1, -1], [2, 3]), ([1, -1], [1])])
def test_the_fewer_channels_are_the_inverted_ones(signs, named):
    said = notices(MIX[: 4 * RATE, : len(signs)] * signs)
    assert said == [f"Channel {channel} is inverted against the others: it is turned round." for channel in named]


HEALTHY = {
    "the sample": MIX,
    "two microphones": MIX[:, :2],
    "uneven gains": MIX * [1, 0.03, 1, 10],
    "only their own noise": 1e-3 * np.random.default_rng(2).standard_normal((8 * RATE, 4)),
    "a quiet room between talk": np.concatenate(
        [MIX[: 3 * RATE], 1e-4 * np.random.default_rng(3).standard_normal((6 * RATE, 4))]
    ),
    "a knock on one": spoiled(1, HISS * (np.abs(TIME - 5) < 0.02), 4, 6, MIX * (TIME[:, None] < 2))
    + 1e-4 * np.random.default_rng(4).standard_normal(MIX.shape),
    "metres apart": np.stack([np.roll(MIX[:, n], 47 * n) for n in range(4)], 1),
}


@pytest.mark.parametrize("name", HEALTHY)
@pytest.mark.parametrize("rate", [8000, 16000, 48000])
def test_a_healthy_array_gets_no_warning(name, rate):
    x = HEALTHY[name]
    assert notices(x[::2] if rate == 8000 else x.repeat(rate // RATE, 0), rate) == []


@pytest.mark.parametrize("sources", [None, "auto"])
@pytest.mark.parametrize(
    ("fault", "mode"),
    [*product(["hisses"], MODES), ("is idle", "stream"), *product(["is inverted"], ["stream", "full batch"])],
)
def test_the_gain_and_the_level_are_those_of_the_healthy_array(fault, mode, sources):
    x = MIX * np.float32([1, -1, 1, 1]) if fault == "is inverted" else np.insert(MIX, 0, NOISES[fault], axis=1)
    y, said = with_notices(MODES[mode], x, **{"sources": sources} if sources else {})
    expected = clean(mode, sources)
    assert f"Channel {int(fault == 'is inverted')} {fault}" in said
    assert y.any(0).sum() == 2
    assert gain(y) > gain(expected) - 1.5
    assert y[span(5)].std() == pytest.approx(expected[span(5)].std(), rel=0.1)


@pytest.mark.parametrize("sources", [None, "auto"])
@pytest.mark.parametrize(("mode", "gains"), [("stream", [1, 0.3, 1, 1]), ("full batch", [1, 1, 0.03, 0.03])])
def test_uneven_gains_cost_nothing(mode, gains, sources):
    y, said = with_notices(MODES[mode], MIX * np.float32(gains), **{"sources": sources} if sources else {})
    assert not said and y.any(0).sum() == 2
    assert gain(y) > gain(clean(mode, sources)) - 1


@pytest.mark.parametrize("mode", MODES)
def test_talkers_keep_their_outputs_while_a_channel_fails_and_comes_back(mode):
    mix, references = (np.concatenate([each, each]) for each in (MIX, REFERENCES))
    x = spoiled(2, np.tile(10 * HISS, 2), 7, 14, mix)
    y, said = with_notices(MODES[mode], x, images=True)
    assert "Channel 2 hisses" in said and "Channel 2 has recovered" in said
    parts = span(4, 7), span(9, 14), span(22, 30)
    assert len({tuple((references[part].T @ y[part, :, 0]).argmax(1)) for part in parts}) == 1
    assert min(gain(y[..., 0], *times, references, mix) for times in ((9, 14), (22, 30))) > 7
    assert np.abs(y[span(7, 8), :, 0]).max() < 2 * np.abs(mix[:, 0]).max()  # before the fault is found
    assert not y[parts[1], :, 2].any()
    np.testing.assert_allclose(y[span(22, 29), :, 2].sum(1), x[span(22, 29), 2], atol=1e-3)


def test_a_live_stream_goes_on_with_a_stand_in_until_the_smaller_model_is_compiled():
    asked = []
    pipeline = Pipeline(
        configure(4, RATE, streaming=True), is_compiled=lambda smaller: asked.append(smaller.channels) or len(asked) > 8
    )
    x = spoiled(3, 0 * HISS, 0)
    pipeline.process(x[: 2 * RATE])
    assert set(asked) == {3} and pipeline.knowledge().microphones == [0, 1, 2, 3]
    pipeline.process(x[2 * RATE : 4 * RATE])
    assert pipeline.knowledge().microphones == [0, 1, 2]


def test_a_model_that_was_saved_without_a_channel_separates_at_once(tmp_path):
    x = np.insert(MIX, 0, HISS, axis=1)
    first, second = streamsep.Separator(5, RATE), streamsep.Separator(5, RATE)
    before = with_notices(first.process, x)[0]
    first.save_model(tmp_path / "model")
    second.load_model(tmp_path / "model")
    after, said = with_notices(second.process, x[span(3)])
    assert "Channel 0 hisses" in said and "rotated" not in said
    assert gain_db(after[:RATE], REFERENCES[span(3, 4)], MIX[span(3, 4)]) > 8
    assert (REFERENCES[span(3, 4)].T @ after[:RATE]).argmax(1).tolist() == (
        REFERENCES[: len(before)].T @ before
    ).argmax(1).tolist()


@pytest.mark.parametrize("sources", [2, "auto"])
@pytest.mark.parametrize("shift", [0, 1, 2])
def test_channels_that_have_rotated_since_a_model_was_saved_are_named(tmp_path, sources, shift):
    first, second = streamsep.Separator(4, RATE, sources), streamsep.Separator(4, RATE, sources)
    first.process(MIX[span(0, 7)])
    first.save_model(tmp_path / "model")
    second.load_model(tmp_path / "model")
    said = with_notices(second.process, np.roll(MIX[span(7, 11)], shift, 1))[1]
    assert (f"channel 0's microphone now on channel {shift}" in said) if shift else not said


def worn_microphones():
    """Each of two talkers is 20 dB louder at their own. The references are (samples, talkers, microphones)."""
    far = 0.1 * np.roll(REFERENCES, 20, 0)
    images = np.stack([np.c_[REFERENCES[:, 0], far[:, 0]], np.c_[far[:, 1], REFERENCES[:, 1]]], 1)
    return images.sum(1) + np.float32(1e-4 * np.random.default_rng(5).standard_normal((len(images), 2))), images


@pytest.mark.parametrize("mode", MODES)
def test_each_talker_is_given_at_their_own_microphone_and_a_hint_says_so(mode):
    x, images = worn_microphones()
    assert "--reference best" in with_notices(MODES[mode], x)[1]
    y, said = with_notices(MODES[mode], x, reference="best")
    own = np.stack([images[:, 0, 0], images[:, 1, 1]], 1)[span(6)]
    y = y[span(6)][:, (own.T @ y[span(6)]).argmax(1)]
    assert not said
    assert (np.square(y - own).sum(0) < 0.01 * np.square(own).sum(0)).all()


@pytest.mark.parametrize("mode", ["stream", "full batch"])
def test_talkers_who_wear_microphones_are_found_and_given_at_their_own(mode):
    x, images = worn_microphones()
    y = MODES[mode](x, sources="auto", reference="best")
    own = np.stack([images[:, 0, 0], images[:, 1, 1]], 1)[span(6)]
    shares = np.linalg.lstsq(own, y[span(6), y.any(0)])[0]
    assert sorted(shares.argmax(0)) == [0, 1] and shares.max(0).min() > 0.5 and np.abs(shares).min(0).max() < 0.02


@pytest.mark.parametrize("sources", [None, "auto"])
@pytest.mark.parametrize("mode", ["stream", "full batch"])
def test_a_reference_gives_the_sources_as_that_microphone_hears_them(mode, sources):
    x, options = MIX[span(0, 5)], {"sources": sources} if sources else {}
    np.testing.assert_allclose(
        MODES[mode](x, reference=2, **options), MODES[mode](x, images=True, **options)[..., 2], atol=1e-5
    )


@pytest.mark.parametrize(
    ("reference", "message"), [(4, "no microphone"), (1, "no microphone"), ("first", "or best"), (-1, "from 0")]
)
def test_a_reference_must_be_a_microphone(reference, message):
    with pytest.raises(streamsep.UsageError, match=message):
        streamsep.Separator(4, RATE, echo_channels=1, reference=reference)
