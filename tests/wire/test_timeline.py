import pytest

from streamsep.wire.message import decode
from streamsep.wire.timeline import Timeline
from tests.wire.peers import frames


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([{"start": 510}, {"start": 600}], [(10, 10), (100, 10)]),
        ([{"start": 504}, {"start": 500}], [(10, 4), (14, 0)]),  # overlaps are cut
        ([{"stream": "b", "start": 0, "time": 1e9 + 2}], [(32000, 10)]),
        ([{"stream": "b", "start": 0, "time": 5.0}], [(10, 10)]),  # a clock set back
        ([{"stream": "b", "start": 0, "time": 2e9}], [(10, 10)]),
        ([{"start": 2**53}, {"start": 520}, {"start": 530}], [(10, 10), (20, 10), (30, 10)]),
    ],
)
def test_places(later, expected):
    timeline = Timeline(16000, lambda _: None)
    pieces = [timeline.place(decode(frames(samples=range(10), **fields))) for fields in [{"start": 500}, *later]]
    assert [(piece.position, len(piece.samples)) for piece in pieces] == [(0, 10), *expected]


def test_joining_within_a_long_block_keeps_the_sources_aligned():
    timeline = Timeline(1000, pytest.fail)
    sent = [(1, 8000), (2, 0), (2, 4000), (2, 8000), (1, 12000), (2, 12000)]
    pieces = [timeline.place(decode(frames(f"audio/{n}/", range(4000), source=n, start=start))) for n, start in sent]
    placed = [(n, piece.position) for (n, _), piece in zip(sent, pieces, strict=True) if len(piece.samples)]
    assert placed == [(1, 0), (2, 0), (1, 4000), (2, 4000)]
