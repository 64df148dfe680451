import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from streamsep import limits
from streamsep.wire.message import HEADER_BYTES, MalformedMessage, decode, encode
from tests.wire.peers import frames

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)
STFT = frames("stft/1/", np.ones(36), dtype="complex64", shape=[2, 9], fft=16, hop=8, window="hann")
VALID = st.sampled_from(
    [frames(), STFT, frames("mics/", [[1, 2]], source=0), frames("status/", []), frames("end/", [])]
)


def is_rejected_or_sound(parts):
    with suppress(MalformedMessage):
        message = decode(parts)
        assert np.isfinite(message.data).all() and np.isfinite(message.time + message.start / message.rate)
        assert message.seq >= 0 and message.samples >= 0 and message.source >= 0 and message.stream
        json.dumps(message.header, allow_nan=False)


@given(
    arrays("f4", array_shapes(max_dims=2), elements=st.floats(allow_nan=False, allow_infinity=False, width=32)),
    st.integers(1, 32),
    st.integers(0, 2**53),
    st.text(min_size=1, max_size=40),
)
def test_what_is_encoded_is_decoded(data, source, start, stream):
    header = {"stream": stream, "seq": 3, "start": start, "time": 1.25, "rate": 48000, "source": source}
    message = decode(encode(f"audio/{source}/", header, data.astype(">f4")))
    assert (message.source, message.start, message.stream, message.data.shape) == (source, start, stream, data.shape)
    assert message.data.tobytes() == data.tobytes()


@given(st.lists(st.binary(max_size=40), max_size=5))
def test_arbitrary_frames_are_rejected(parts):
    with pytest.raises(MalformedMessage):
        decode(parts)


@settings(max_examples=300)
@given(VALID, st.sampled_from(sorted(json.loads(STFT[1]))), JSON, st.booleans())
def test_any_value_in_any_field(parts, field, value, is_absent):
    header = json.loads(parts[1]) | {field: value}
    if is_absent:
        del header[field]
    is_rejected_or_sound([parts[0], json.dumps(header).encode(), parts[2]])


@settings(max_examples=300)
@given(VALID, st.integers(0, 2), st.integers(0, 200), st.integers(0, 4), st.binary(max_size=4))
def test_any_damage_to_any_frame(parts, frame, at, cut, inserted):
    parts, at = list(parts), at % (len(parts[frame]) + 1)
    parts[frame] = parts[frame][:at] + inserted + parts[frame][at + cut :]
    is_rejected_or_sound(parts)


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        (frames(version=2), "version 2"),
        (frames(version=True), "version"),
        (frames(time=float("nan")), "strict"),
        (frames(time=10**400), "time"),
        (frames(rate=0), "rate"),
        (frames(source=2), "source"),
        (frames("audio/../"), "topic"),
        (frames("audio/0/", source=0), "topic"),
        (frames(dtype="object"), "dtype"),
        (frames(shape=[-1]), "shape"),
        (frames(shape=[10**12, 4]), "does not fill"),
        (frames(samples=[], shape=[0, 10**30]), "channels"),
        (frames(samples=[np.inf]), "not finite"),
        (frames(note="x" * HEADER_BYTES), "header is over"),
        ([b"end/", b"[" * 100_000, b""], "strict"),
        ([b"end/", b'{"time": 1e999}', b""], "strict"),
    ],
)
def test_each_fault_is_named(parts, reason):
    with pytest.raises(MalformedMessage, match=reason):
        decode(parts)


def test_later_topics_and_fields_pass_through():
    message = decode(frames("pitch/1/", hertz=220))
    assert (message.kind, message.header["hertz"], message.data.size) == ("pitch", 220, 0)
    assert decode(STFT).samples == 16


def test_the_limit_on_size_is_for_the_whole_message(monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_BYTES", sum(map(len, STFT)))
    assert decode(STFT).kind == "stft"
    monkeypatch.setattr(limits, "MESSAGE_BYTES", sum(map(len, STFT)) - 1)
    with pytest.raises(MalformedMessage, match="it is over"):
        decode(STFT)


@settings(max_examples=300)
@given(
    st.sampled_from(["audio/1/", "audio/2/", "mics/", "turns/", "pitch/"]),
    st.sampled_from([0.5, np.inf]),
    st.integers(0, 2),
    st.integers(0, 150),
    st.integers(0, 2),
    st.text('019-.,"e', max_size=2),
)
def test_our_own_spelling_of_a_header_reads_like_any_other(topic, sample, frame, at, cut, inserted):
    def outcome(parts):
        with suppress(MalformedMessage):
            message = decode(parts)
            return message.topic, repr(message.header), message.data.tolist(), message.data.flags.writeable

    header = {"stream": "0f", "seq": 30, "start": 512, "time": 1e9 + 0.25, "rate": 16000, "source": 1}
    parts = encode(topic, header, np.float32([0.25, sample]))
    parts[frame] = parts[frame][:at] + inserted.encode() + parts[frame][at + cut :]
    assert outcome(parts) == outcome([parts[0], parts[1] + b" ", parts[2]])
