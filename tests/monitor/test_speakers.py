"""People who come and go, and a stream that is steered."""

import json
import pickle

import numpy as np
from playwright.sync_api import expect

from streamsep.monitor import Monitor
from streamsep.monitor.snapshot import StreamState
from streamsep.monitor.words import LINES, TranscriptWatch
from streamsep.outputs.transcript import Line, Run, Transcript
from streamsep.wire.message import decode
from streamsep.wire.status import StatusReport
from tests.monitor.visits import TONES, visit
from tests.wire.peers import frames, publisher

NAME = "<img src=x> Zoë 李"
COVERS = """(path, azimuth) => path.isPointInFill(
  new DOMPoint(50 * Math.cos((azimuth * Math.PI) / 180), -50 * Math.sin((azimuth * Math.PI) / 180)))"""


def visitor(number, every=86):
    """Their messages, on output 1. The label with which their turn begins is not the last word."""
    start, label = 16000 * every * number, f"speaker_{number}"
    status = {"max_sources": 1, "azimuths_deg": [number % 360]}
    yield frames("turns/", [], start=start, turn_start=start, turn_end=None, speaker=f"maybe_{number}")
    yield frames("status/", [], start=start + 8000, speakers=[f"maybe_{number}"], **status)
    yield frames(samples=TONES[:, 0], start=start + 8000)
    yield frames("turns/", [], start=start + 32000, turn_start=start, turn_end=start + 16000, speaker=label)
    yield frames("status/", [], start=start + 48000, speakers=[None], **status)


def after(numbers, state, every=86):
    for number in numbers:
        for message in visitor(number, every):
            state.take(decode(message))
    return state.to_json(is_live=True)


def test_two_people_on_one_output_share_nothing():
    state = StreamState()
    first = after([1], state, every=4)["tracks"]["1"]["tiles"]
    shown = after([2], state, every=4)
    assert shown["conversation"]["talkers"] == [
        {"speaker": "speaker_1", "seconds": 1, "turns": [(4, 5)], "path": [(0.108, 1)]},
        {"speaker": "speaker_2", "seconds": 1, "turns": [(8, 9)], "path": [(0.042, 2)]},
    ]
    tiles = shown["tracks"]["1"]["tiles"]
    assert first and tiles and not first.keys() & tiles.keys()


def test_a_day_of_visitors_leaves_the_state_and_the_snapshot_as_small():
    state, sizes = StreamState(), []
    for numbers in range(1, 301), range(301, 1201):
        shown = after(numbers, state)
        sizes.append((len(pickle.dumps(state._conversation)), len(json.dumps(shown))))
    assert [each["speaker"] for each in shown["conversation"]["talkers"]] == [f"speaker_{n}" for n in range(1197, 1201)]
    np.testing.assert_allclose(*sizes, rtol=0.1)


def test_only_the_end_of_a_long_transcript_is_read(tmp_path):
    transcript = Transcript(tmp_path)
    transcript.lines = [Line(second, second + 1, 1, "Words." * 6) for second in range(3000)]
    transcript.write()
    with open(tmp_path / "transcript.json", "r+b") as file:
        file.write(b"not read")
    assert [line["start"] for line in TranscriptWatch(tmp_path).news().lines] == list(range(3000 - LINES, 3000))


def test_the_page_goes_by_speaker_and_follows_the_steering(page, tmp_path):
    def report(**fields):
        out.status(StatusReport(max_sources=4, levels_db=[-20, -30], azimuths_deg=[20, 100], **fields))

    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor:
        visit(page, monitor)
        out.wait_for_subscribers(1)
        transcript = Transcript(tmp_path)
        for index, (source, speaker) in enumerate([(1, "speaker_1"), (2, NAME), (1, "speaker_3"), (0, None)]):
            start = 48000 * index
            out.turn(source, start, None, speaker)
            out.audio(np.tile(TONES, (12, 1)), start, 0.0)
            report()
            out.turn(source, start, start + 32000, speaker)
            transcript.add(Line(index, index + 1, source, "Hello.", Run(out.stream, 0), speaker if index else None))
        steering = {"listen_to": [(300, 120)], "ignore": [(50, 70), (170, 190)], "heading_deg": 450}
        report(speakers=["speaker_3", NAME], muted=[False, True], active=[True, False], **steering)
        expect(page.locator("#steering li")).to_have_text(
            ["Listening to 300° to 120°", "Ignoring 50° to 70°, 170° to 190°", "Heading 90°"]
        )
        expect(page.locator("#turns .name")).to_have_text(["Speaker 1", "Speaker 3", NAME, "Unassigned"])
        expect(page.locator("#turns .row:has(.turn)")).to_have_count(4)
        expect(page.locator("#words .name")).to_have_text(["Speaker 1", NAME, "Speaker 3", "Unassigned"])
        expect(page.locator(".source h2")).to_have_text(["Speaker 3", NAME])
        expect(page.locator(".needle.muted, .source.muted")).to_have_count(2)
        zone = page.locator("#listen-to path")
        assert [zone.evaluate(COVERS, azimuth) for azimuth in (290, 310, 110, 130)] == [False, True, True, False]
        hub, heading = (page.locator(part).bounding_box() for part in (".hub", "#heading"))
        assert heading["y"] < hub["y"] - 70 and abs(heading["x"] - hub["x"]) < 10
        report(speakers=[None, NAME], active=[False, False], ignore=[(0, 360)])
        expect(page.locator(".source h2")).to_have_text(["Source 1", NAME])
        expect(page.locator("#listen-to path, .muted, #heading:visible")).to_have_count(0)
        assert all(page.locator("#ignore path").evaluate(COVERS, azimuth) for azimuth in (10, 100, 190, 350))
