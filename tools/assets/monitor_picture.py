"""Photographs the monitor while the bundled meeting is replayed.

python -m tools.assets.monitor_picture docs/images/monitor.png [PHONE.png]
"""

import sys
from io import BytesIO

from PIL import Image

from streamsep import Subscriber, sample
from streamsep.monitor import Monitor
from tools.rigs.browser import headless_chromium
from tools.rigs.publishing import publishing

SIZES = ((1200, 660), (390, 844))
SECONDS = 24


def main(paths: list[str]) -> None:
    replay = ["replay", sample.MEETING.mixture, "--array", sample.MEETING.array, "--sources", "auto", "--latency", 32]
    replay += ["--publish-mixture", "--wait-subscribers", 2]
    with headless_chromium() as browser, publishing(*replay) as running, Monitor(running.endpoint) as monitor:
        pages = [browser.new_page(viewport={"width": width, "height": height}) for width, height in SIZES[: len(paths)]]
        for page in pages:
            page.goto(monitor.url)
        pages[0].bring_to_front()
        with Subscriber(running.endpoint, "status/", timeout=300) as subscriber:
            next(message for message in subscriber if message.start > SECONDS * message.rate)
        for page, path in zip(pages, paths, strict=True):
            picture = Image.open(BytesIO(page.screenshot(full_page=True))).convert("RGB")
            picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=1).save(path, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
