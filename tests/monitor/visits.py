"""What the tests of the page publish, and how they look at it."""

import numpy as np
from playwright.sync_api import expect

from streamsep.wire.status import StatusReport

TONES = 0.1 * np.sin(2 * np.pi * np.arange(4000)[:, None] / 16000 * [500, 4000]).astype(np.float32)
REPORT = StatusReport(
    levels_db=[-23, -61], active=[True, False], azimuths_deg=[90, 180], load=0.25, latency_ms=32, dropped_samples=1600
)
SPY_ON_SPEAKER = """{
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (...when) {
    window.played = {state: this.context.state, samples: [...this.buffer.getChannelData(0).slice(0, 16)]};
    start.apply(this, when);
  };
}"""


def visit(page, monitor):
    page.goto(monitor.url)
    expect(page.locator("#phase")).to_have_text("Waiting for a stream")


def publish(out, sources=2):
    out.wait_for_subscribers(1)
    out.audio(TONES[:, :sources], 0, 0.0)
    out.status(REPORT)
