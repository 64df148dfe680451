"""The transcript on the page: whose lines they are, and reading back in it."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from playwright.sync_api import expect

from streamsep.monitor import Monitor
from streamsep.monitor.words import LINES
from streamsep.outputs.transcript import Line, Run, Transcript
from streamsep.outputs.view import View
from streamsep.runs.stop import Stop
from streamsep.transcription import run
from streamsep.wire.security import Security
from streamsep.wire.status import StatusReport
from tests import meeting
from tests.monitor.visits import publish, visit
from tests.transcription.scripted import script_whisper
from tests.wire.peers import WAIT, publisher

COLOURS = "names => names.map((name) => getComputedStyle(name).color)"


def test_the_lines_of_an_earlier_meeting_do_not_stand_under_the_next(page, tmp_path):
    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor:
        visit(page, monitor)
        publish(out)
        Transcript(tmp_path).add(Line(0, 1, 1, "Old.", Run(out.stream, 0)))
        out.close()
        expect(page.locator("#phase")).to_have_text("Stream ended")
        expect(page.locator("#words .said")).to_have_text(["Old."])
        with publisher(out.endpoint) as again:
            publish(again)
            expect(page.locator("#no-words")).to_contain_text("are of another stream")
            expect(page.locator("#words li")).to_have_count(0)

            Transcript(tmp_path).add(Line(0, 1, 1, "Of a recording."))
            expect(page.locator("#no-words")).to_contain_text("not of the stream that is shown")
            line, card, _ = page.locator("#words .name, .source h2").evaluate_all(COLOURS)
            assert line != card


def speak(out, first, last, length):
    """One turn, between two seconds of a stream of this length."""
    out.wait_for_subscribers(2)
    out.status(StatusReport(max_sources=8))
    out.turn(1, first * meeting.RATE, None)
    out.audio(meeting.VOICES[: length * meeting.RATE, :1], 0, 0.0)
    out.turn(1, first * meeting.RATE, last * meeting.RATE)


def test_after_a_crash_the_lines_have_the_timelines_clock_and_a_divider(page, tmp_path, monkeypatch):
    monkeypatch.setattr(run.extras, "check", lambda *_: None)
    script_whisper(monkeypatch, iter(["Before.", "After."]))
    stop = Stop()
    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor, ThreadPoolExecutor() as pool:
        try:
            asked = run.Transcribing(tmp_path)
            done = pool.submit(run.transcribe_stream, out.endpoint, Security(), asked, View(), stop)
            visit(page, monitor)
            speak(out, 1, 5, 9)
            expect(page.locator("#words .said")).to_have_text(["Before."])
            monkeypatch.setattr(out, "_send", lambda *_: None)  # so that no end/ comes
            out.close()
            with publisher(out.endpoint) as again:
                speak(again, 2, 5, 6)
            done.result(WAIT)
        finally:
            stop.request()
        expect(page.locator("#words li")).to_contain_text(["Before.", "The stream restarted here", "After."])
        expect(page.locator(".turn")).to_have_attribute("title", "0:02 to 0:05")
        expect(page.locator("#words .when")).to_have_text(["0:01", "0:02"])
        before, after = page.locator("#words .name").evaluate_all(COLOURS)
        assert before != after == page.locator("#turns .name").evaluate_all(COLOURS)[0]
    assert "[00:00:09.0] The stream restarted" in (tmp_path / "transcript.txt").read_text().splitlines()[1]
    segments = json.loads((tmp_path / "transcript.json").read_text())
    assert [(each["stream"], each["stream_start"]) for each in segments] == [(out.stream, 0), (again.stream, 9)]


def test_the_text_and_a_selection_stay_while_someone_reads_back(page, tmp_path):
    transcript = Transcript(tmp_path)

    def say(*seconds):
        for second in seconds:
            transcript.add(Line(second, second + 1, 1, f"Line {second}."))
        expect(page.get_by_text(f"Line {seconds[-1]}.")).to_be_attached()

    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor:
        visit(page, monitor)
        say(*range(LINES))
        expect(page.locator("#words li").last).to_be_in_viewport()
        read = page.get_by_text("Line 3.")
        read.select_text()
        place = read.bounding_box()
        for seconds in [2.5], range(LINES, LINES + 10):  # a slow talker's line comes late; then the oldest drop out
            say(*seconds)
            np.testing.assert_allclose(read.bounding_box()["y"], place["y"], atol=1)
            assert page.evaluate("getSelection().toString()") == "Line 3."
        page.evaluate("getSelection().empty(); document.getElementById('words').scrollTop = 1e6")
        say(1000)
        expect(page.locator("#words li")).to_have_count(LINES)
        expect(page.get_by_text("Line 1000.")).to_be_in_viewport()
