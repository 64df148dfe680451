"""Every page shows the stream's state, whenever it was opened and however the stream went."""

from urllib.parse import urlsplit

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from streamsep import sample
from streamsep.monitor import Monitor
from streamsep.outputs.transcript import Line, Run, Transcript
from streamsep.wire.keys import create_keys
from streamsep.wire.security import Security
from streamsep.wire.status import StatusReport
from tests import meeting
from tests.monitor.visits import REPORT, publish, visit
from tests.wire.peers import await_subscription, frames, plain_publisher, publisher, until
from tools.rigs.publishing import publishing

ALL_THAT_IS_SHOWN = """[...document.body.querySelectorAll("*")].map((node) => [
  node.tagName,
  [...node.attributes].filter(({name}) => name !== "class").map(({name, value}) => `${name}=${value}`).sort(),
  [...node.classList].sort(),
  node.children.length ? "" : node.textContent,
  node.toDataURL?.(),
])"""
SMALLEST_TEXT = """Math.min(...[...document.body.querySelectorAll("*")]
  .filter((node) => node.checkVisibility() && [...node.childNodes].some((child) => child.data?.trim()))
  .map((node) => parseFloat(getComputedStyle(node).fontSize) * (node.getScreenCTM?.().a ?? 1)))"""
STATUS = {"max_sources": 8, "levels_db": [-20, -30, -40], "active": [True, False, True], "azimuths_deg": [30, 150, 265]}


def hold_meeting(out, seconds):
    """With every kind of track. Its last turn has not ended."""
    for second in seconds:
        start = meeting.RATE * second
        voices, mixture = (each[start : start + meeting.RATE] for each in (meeting.VOICES, meeting.MIX[:, 0]))
        out.mixture(mixture, start, 0.0)
        out.speech(voices.sum(1), voices[:, 0] / 10, start, 0.0)
        out.audio(voices, start, 0.0)
        out.turn(second % 4, start, None if second == 11 else start + 8000)
        out.status(StatusReport(**STATUS, resets=second, warnings=[f"At {second}."], faults=["Channel 2 is dead."]))


def test_a_late_reloaded_or_reconnected_page_equals_one_that_was_open_all_along(browser, tmp_path):
    with (
        publisher() as earlier,
        Monitor(earlier.endpoint, transcript=tmp_path) as monitor,
        browser.new_context() as context,
        browser.new_page() as apart,
    ):
        first = context.new_page()
        visit(first, monitor)
        publish(earlier)
        expect(first.locator(".source")).to_have_count(2)
        earlier.close()
        with publisher(earlier.endpoint) as out:
            out.wait_for_subscribers(1)
            transcript = Transcript(tmp_path)
            for second in range(12):
                hold_meeting(out, [second])
                transcript.add(Line(second, second + 1, second % 4, f"Line {second}.", Run(out.stream, 0)))
                expect(first.locator("#resets")).to_have_text(str(second))
            expect(first.locator("#words li")).to_have_count(12)

            def are_equal(*pages):
                out.status(StatusReport(**STATUS))  # or the stream would count as quiet
                return all(page.evaluate(ALL_THAT_IS_SHOWN) == first.evaluate(ALL_THAT_IS_SHOWN) for page in pages)

            tab = context.new_page()  # which shares the first one's connection
            for page in tab, apart:
                page.goto(monitor.url)
            until(lambda: are_equal(tab, apart) and first.locator("#phase").text_content() == "Live")
        expect(first.locator("#phase")).to_have_text("Stream ended")
        ended = first.evaluate(ALL_THAT_IS_SHOWN)
        for page in first, apart:
            page.reload()
        for page in first, tab, apart:
            until(lambda page=page: page.evaluate(ALL_THAT_IS_SHOWN) == ended)
        names = ["Raw microphone", "All speech", "Source 1", "Source 2", "Source 3", "Unassigned"]
        expect(apart.locator(".source h2")).to_have_text(names)
        expect(apart.locator("#turns .name")).to_have_text(names[2:])
        expect(apart.locator(".needle:visible")).to_have_count(3)
        expect(apart.locator("#warnings li")).to_have_text([f"At {second}." for second in range(11, 5, -1)])
        expect(apart.locator(".vacant:visible")).to_have_count(0)
        assert len({shown[-1] for shown in ended if shown[0] == "CANVAS"}) == 6

        monitor.close()
        with publisher(out.endpoint) as out, Monitor(out.endpoint, urlsplit(monitor.url).port):
            publish(out)
            expect(first.locator(".source")).to_have_count(2)
            expect(first.locator("#transcript")).to_be_hidden()
            apart.reload()
            until(lambda: are_equal(apart))


def test_a_stream_that_ended_before_anyone_spoke_is_not_listening(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        out.wait_for_subscribers(1)
        page.goto(monitor.url)
        expect(page.locator(".vacant:visible")).to_contain_text("has not begun")
        out.status(StatusReport(max_sources=8))
        out.close()
        page.reload()
        expect(page.locator(".vacant:visible")).to_contain_text("no talker was heard")


@pytest.mark.parametrize("phase", ["Stream ended", "Stream broke off", "No data", "Input lost", "Monitor stopped"])
def test_nobody_stays_active_when_the_stream_stops_in_mid_turn(page, phase):
    with plain_publisher() as (socket, endpoint), Monitor(endpoint) as monitor:
        visit(page, monitor)
        await_subscription(socket)
        socket.send_multipart(frames())
        speaking = frames("status/", [], **STATUS)
        until(lambda: socket.send_multipart(speaking) or page.locator(".active").count() == 2)
        {
            "Stream ended": lambda: socket.send_multipart(frames("end/", [])),
            "Stream broke off": socket.close,
            "No data": lambda: None,
            "Input lost": lambda: socket.send_multipart(frames("status/", [], **STATUS, device="lost")),
            "Monitor stopped": monitor.close,
        }[phase]()
        expect(page.locator("#phase")).to_have_text(phase)
        expect(page.locator(".activity, .level")).to_have_text(["idle", "–"])
        expect(page.locator(".active")).to_have_count(0)


def test_turns_of_a_given_count_are_marked_as_estimated_and_near_the_truth(page):
    replay = "replay", sample.MEETING.mixture, "--sources", 3, "--speed", "max", "--wait-subscribers", 1
    with publishing(*replay) as running, Monitor(running.endpoint) as monitor:
        assert running.process.wait(300) == 0
        page.goto(monitor.url)
        expect(page.locator("#phase")).to_have_text("Stream ended")
        expect(page.get_by_text("estimated from levels")).to_be_visible()
        expect(page.locator(".share")).to_contain_text(["≈"] * 3)
        percents = page.locator(".turn").evaluate_all("bars => bars.map((bar) => parseFloat(bar.style.width))")
    assert 0.9 < 0.3 * sum(percents) / sum(turn.end - turn.start for turn in meeting.TRUE_TURNS) < 1.35


def test_with_a_given_count_the_noise_between_turns_is_not_active_but_a_steady_source_is(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        visit(page, monitor)
        out.wait_for_subscribers(1)
        for second, level in enumerate([-50, -30, -50, -50, -50]):
            out.audio(np.zeros((16000, 2)), 16000 * second, 0.0)
            out.status(noise := StatusReport(levels_db=[level, -45], active=[True, True], resets=second))
        expect(page.locator("#resets")).to_have_text("4")
        until(lambda: out.status(noise) or page.locator(".activity").all_text_contents() == ["quiet", "active"])


def test_a_dead_microphone_is_shown_by_a_monitor_that_missed_the_warning(page, tmp_path):
    soundfile.write(tmp_path / "dead.wav", np.tile(meeting.MIX * [1, 1, 0, 1], (4, 1)), meeting.RATE)
    with publishing("replay", tmp_path / "dead.wav", "--sources", "auto") as running:
        while "Channel 2 is dead" not in running.log.read_text():
            assert running.process.poll() is None
            page.wait_for_timeout(100)
        with Monitor(running.endpoint) as monitor:
            for _ in range(2):
                page.goto(monitor.url)
                expect(page.get_by_role("alert").get_by_role("listitem")).to_have_text(["Channel 2 is dead."])


def test_a_fault_is_shown_until_it_is_over(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        visit(page, monitor)
        out.wait_for_subscribers(1)
        out.status(StatusReport(faults=["<b>Channel 1</b> hums."]))
        expect(page.locator("#faults")).to_have_text("<b>Channel 1</b> hums.")
        out.status(REPORT)
        expect(page.locator("#problems")).to_be_hidden()


def test_a_publisher_that_cannot_be_read_is_not_taken_for_none(page, tmp_path):
    ((public, secret),) = create_keys(tmp_path, ["robot"])
    with publisher(security=Security(secret, [public])) as out, Monitor(out.endpoint) as monitor:
        page.goto(monitor.url)
        expect(page.locator("#faults")).to_contain_text("give --key and the right --server-key")
        expect(page.locator("#phase")).to_have_text("Cannot receive")
        expect(page.locator(".vacant:visible")).to_have_count(0)
        out.close()
        expect(page.locator("#empty")).to_be_visible()
    with plain_publisher() as (socket, endpoint), Monitor(endpoint) as monitor:
        page.goto(monitor.url)
        await_subscription(socket)
        socket.send_multipart(frames(version=2))
        expect(page.locator("#faults")).to_contain_text("it is of version 2")
        socket.send_multipart(frames())
        expect(page.locator("#problems")).to_be_hidden()


def test_no_text_is_under_11_pixels_at_any_width(page, tmp_path):
    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor:
        out.wait_for_subscribers(1)
        hold_meeting(out, range(4))
        Transcript(tmp_path).add(Line(1, 2, 1, "Hello.", Run(out.stream, 0)))
        page.goto(monitor.url)
        expect(page.locator("#words li, .needle")).to_have_count(4)
        for width in 320, 390, 601, 860, 1280:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(SMALLEST_TEXT) >= 11
            assert page.evaluate("document.documentElement.scrollWidth") <= width
