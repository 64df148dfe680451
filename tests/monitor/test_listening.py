"""What the page's Listen buttons send to the speaker."""

import numpy as np
import pytest
from playwright.sync_api import expect

from streamsep.monitor import Monitor
from streamsep.wire.status import StatusReport
from tests.monitor.visits import SPY_ON_SPEAKER, TONES, publish, visit
from tests.wire.peers import publisher, until

RECORD_WITH_THE_CLOCK_STOPPED = """{
  window.pieces = [];
  Object.defineProperty(BaseAudioContext.prototype, "currentTime", {get: () => 0});
  AudioBufferSourceNode.prototype.start = function (when) {
    pieces.push([Math.round(when * this.buffer.sampleRate), [...this.buffer.getChannelData(0)]]);
  };
}"""


@pytest.mark.parametrize(("name", "column"), [("All speech", 0), ("Unassigned", 1)])
def test_speech_and_unassigned_speech_are_played(page, name, column):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        page.add_init_script(SPY_ON_SPEAKER)
        visit(page, monitor)
        out.wait_for_subscribers(1)
        out.speech(*TONES.T, 0, 0.0)
        page.get_by_role("button", name=f"Listen to {name}").click()
        until(lambda: out.speech(*TONES.T, 0, 0.0) or page.evaluate("window.played?.state") == "running")
        np.testing.assert_array_equal(page.evaluate("played.samples"), TONES[:16, column])


def test_listening_ends_with_its_stream(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        page.add_init_script(SPY_ON_SPEAKER)
        visit(page, monitor)
        out.wait_for_subscribers(1)
        out.mixture(TONES[:, 0], 0, 0.0)
        page.get_by_role("button", name="Listen to Raw microphone").click()
        until(lambda: out.mixture(TONES[:, 0], 0, 0.0) or page.evaluate("window.played?.state") == "running")
        out.close()
        expect(page.get_by_role("button")).to_be_disabled()
        with publisher(out.endpoint) as without:
            publish(without, sources=1)
            expect(page.locator(".source h2")).to_have_text(["Source 1"])
        with publisher(out.endpoint) as again:
            again.wait_for_subscribers(1)
            page.evaluate("window.played = null")
            for resets in range(3):
                again.mixture(TONES[:, 1], 4000 * resets, 0.0)
                again.status(StatusReport(resets=resets))
                expect(page.locator("#resets")).to_have_text(str(resets))
            expect(page.get_by_role("button")).to_have_text(["Listen"])
            assert page.evaluate("window.played") is None


@pytest.mark.parametrize(("seconds", "channels"), [(2, 4), (5, 1)])
def test_long_blocks_are_played_without_a_gap(page, seconds, channels):
    block = np.random.default_rng(0).uniform(0.1, 0.2, (16000 * seconds, 1, channels)).astype(np.float32)
    with publisher() as out, Monitor(out.endpoint) as monitor:
        page.add_init_script(RECORD_WITH_THE_CLOCK_STOPPED)
        visit(page, monitor)
        out.wait_for_subscribers(1)
        out.audio(block, 0, 0.0)
        out.status(StatusReport(latency_ms=1000 * seconds))
        expect(page.locator("#latency")).to_have_text(f"{seconds},000 ms")
        page.get_by_role("button", name="Listen to Source 1").click()
        until(lambda: out.audio(0 * block[:1], 0, 0.0) or page.evaluate("pieces.length"))
        out.audio(block, len(block), 0.0)
        until(lambda: page.evaluate("pieces.flatMap((piece) => piece[1]).filter(Boolean).length") == len(block))
        starts, pieces = zip(*page.evaluate("pieces.map(([at, samples]) => [at, samples.join()])"), strict=True)
    pieces = [np.array(piece.split(","), np.float32) for piece in pieces]
    np.testing.assert_array_equal(np.diff(starts), [len(piece) for piece in pieces[:-1]])
    np.testing.assert_array_equal(np.concatenate(pieces)[-len(block) :], block[:, 0, 0])


def test_a_button_keeps_the_focus_when_a_talker_appears(page):
    with publisher() as out, Monitor(out.endpoint) as monitor:
        visit(page, monitor)
        publish(out, sources=1)
        out.speech(*TONES.T, 0, 0.0)
        button = page.get_by_role("button", name="Listen to Unassigned")
        button.focus()
        out.audio(TONES, 4000, 0.0)
        out.mixture(TONES[:, 0], 4000, 0.0)
        expect(page.locator(".source")).to_have_count(5)
        expect(button).to_be_focused()
