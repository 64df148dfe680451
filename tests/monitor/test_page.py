"""The page, in a real browser."""

from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from streamsep.monitor import Monitor
from streamsep.outputs.transcript import Line, Transcript
from streamsep.wire.status import StatusReport
from tests.monitor.visits import REPORT, SPY_ON_SPEAKER, TONES, publish, visit
from tests.wire.peers import await_subscription, frames, plain_publisher, publisher, until

BRIGHTEST_HEIGHT = """canvas => {
  const {data} = canvas.getContext("2d").getImageData(canvas.width - 5, 0, 1, canvas.height);
  const rows = Array.from({length: canvas.height}, (_, y) => data[4 * y] + data[4 * y + 1] + data[4 * y + 2]);
  return 1 - (rows.indexOf(Math.max(...rows)) + 0.5) / canvas.height;
}"""


def test_talkers_appear_as_they_are_found(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        visit(page, monitor)
        out.wait_for_subscribers(1)
        out.status(StatusReport(max_sources=8, azimuths_deg=[], input_levels_db=[-50, -50]))
        expect(page.locator("#no-talker")).to_be_visible()
        expect(page.locator("#empty")).to_be_hidden()
        for found in 1, 2:
            out.audio(TONES[:, :found], 4000 * found, 0.0)
            lists = {"levels_db": [-20] * found, "active": [True] * found, "azimuths_deg": [40, 200][:found]}
            out.status(StatusReport(max_sources=8, **lists))
            expect(page.locator(".source .azimuth")).to_have_text(["40°", "200°"][:found])
        expect(page.locator("#no-talker")).to_be_hidden()


def test_a_page_that_opens_late_shows_the_conversation_the_mixture_and_the_words(page, tmp_path):
    markup = "<img src=x><b>Hello</b> &amp; " + "long" * 40
    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path / "notes") as monitor:
        out.wait_for_subscribers(1)
        for second in range(41):
            out.audio(np.zeros((1, 2)), 16000 * second - 1 + (not second), 0.0)
            for source, start, end in (1, 1, 31), (2, 29, 39):
                if second in (start, end):
                    out.turn(source, 16000 * start, 16000 * end if second == end else None)
            out.status(StatusReport(max_sources=8, levels_db=[-20, -30], azimuths_deg=[3 * second, 270]))
        page.add_init_script(SPY_ON_SPEAKER)
        page.goto(monitor.url)
        until(lambda: out.status(REPORT) or page.locator("#times").text_content() == "0:000:200:40")
        expect(page.locator("#turns .share")).to_have_text(["75 %", "25 %"])
        track, bar = (page.locator(part).last.bounding_box() for part in (".track", ".turn"))
        assert np.divide([bar["x"] - track["x"], bar["width"]], track["width"]) == pytest.approx(
            [0.725, 0.25], abs=0.01
        )

        out.audio(TONES, 640_000, 0.0)
        expect(page.locator("#no-mixture")).to_be_visible()
        walked, sat = (trail.evaluate("path => path.getBBox().width") for trail in page.locator(".trail").all())
        assert walked > 30 and sat < 1
        out.mixture(TONES.sum(1), 640_000, 0.0)
        expect(page.locator(".source h2")).to_have_text(["Raw microphone", "Source 1", "Source 2"])
        page.get_by_role("button", name="Listen to Raw microphone").click()
        until(lambda: out.mixture(TONES.sum(1), 0, 0.0) or page.evaluate("window.played?.state") == "running")
        np.testing.assert_array_equal(page.evaluate("played.samples"), TONES.sum(1)[:16])

        expect(page.locator("#no-words")).to_contain_text("Waiting for")
        Transcript(tmp_path / "notes").add(Line(61, 63, 2, markup))
        expect(page.locator("#words span")).to_have_text(["1:01", "Source 2", markup])
        page.set_viewport_size({"width": 320, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 320
        assert page.locator("dt").count() == page.locator("dd.hint:visible").count()
        (tmp_path / "notes/transcript.json").write_text('[{"speaker": 1}]')
        expect(page.locator("#no-words")).to_contain_text("is not a transcript")


def test_it_shows_the_stream_at_any_width_and_one_click_plays_a_source(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        page.add_init_script(SPY_ON_SPEAKER)
        visit(page, monitor)
        publish(out)
        shown = ["active", "−23 dB", "quiet", "−61 dB"]  # only while the stream is live
        until(lambda: out.status(REPORT) or page.locator(".activity, .level").all_text_contents() == shown)
        expect(page.locator("#load, #latency, #dropped")).to_have_text(["25 %", "32 ms", "100 ms"])
        hub, up, left = (disc.bounding_box() for disc in [page.locator(".hub"), *page.locator(".needle circle").all()])
        assert up["y"] < hub["y"] - 40 and left["x"] < hub["x"] - 40 and abs(up["x"] - hub["x"]) < 15

        def heights():
            return [canvas.evaluate(BRIGHTEST_HEIGHT) for canvas in page.locator("canvas").all()]

        until(lambda: heights() == pytest.approx([0.214, 0.756], abs=0.02))  # where 500 Hz and 4 kHz are labelled
        for width in (1280, 700, 320):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width

        button = page.get_by_role("button", name="Listen to Source 2")
        button.click()
        until(lambda: out.audio(TONES, 0, 0.0) or page.evaluate("window.played?.state") == "running")
        np.testing.assert_array_equal(page.evaluate("played.samples"), TONES[:16, 1])
        button.click()
        expect(button).to_have_attribute("aria-pressed", "false")


def test_it_reconnects_after_the_publisher_or_the_monitor_restarts(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        visit(page, monitor)
        publish(out)
        expect(page.locator(".source")).to_have_count(2)
        out.status(StatusReport(device="lost"))
        expect(page.locator("#phase")).to_have_text("Input lost")
        out.close()
        expect(page.locator("#phase")).to_have_text("Stream ended")
        with publisher(out.endpoint) as again:
            publish(again, sources=1)
            expect(page.locator(".source")).to_have_count(1)
            monitor.close()
            expect(page.locator("#phase")).to_have_text("Monitor stopped")
            with Monitor(out.endpoint, urlsplit(monitor.url).port):
                expect(page.locator("#phase")).to_have_text("Waiting for a stream")
                publish(again)
                expect(page.locator(".source")).to_have_count(2)


def test_a_strange_status_stays_text(page):
    markup = "<img src=x><b>Channel 2</b>"
    with plain_publisher() as (socket, endpoint), Monitor(endpoint) as monitor:
        visit(page, monitor)
        await_subscription(socket)
        socket.send_multipart(frames(samples=TONES[:, 0]))
        socket.send_multipart(
            frames("status/", [], warnings=[markup], levels_db=markup, azimuths_deg=[{}], load=markup)
        )
        expect(page.locator("#warnings")).to_have_text(markup)
        expect(page.locator("#load, .level")).to_have_text(["–", "–"])


def test_more_tabs_than_a_browser_has_connections_all_show_and_play_the_stream(browser):
    with publisher() as out, Monitor(out.endpoint) as monitor, browser.new_context() as context:
        context.add_init_script(SPY_ON_SPEAKER)
        pages = [context.new_page() for _ in range(8)]
        for page in pages:
            visit(page, monitor)
        publish(out)
        for page in pages:
            page.get_by_role("button", name="Listen to Source 2").click()
        pages.pop(0).close()
        for page in pages:
            until(lambda page=page: out.audio(TONES, 0, 0.0) or page.evaluate("window.played?.state") == "running")
            np.testing.assert_array_equal(page.evaluate("played.samples"), TONES[:16, 1])
