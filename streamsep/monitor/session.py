"""The monitor's two threads: one subscribes, the other serves the page."""

import webbrowser
from contextlib import ExitStack
from pathlib import Path
from threading import Event, Thread
from time import monotonic

from streamsep.closing import Closing
from streamsep.limits import POLL_SECONDS
from streamsep.monitor.feed import Feed
from streamsep.monitor.server import PageServer
from streamsep.monitor.snapshot import TOPICS
from streamsep.monitor.words import TranscriptWatch
from streamsep.wire.keys import KeyFile
from streamsep.wire.subscriber import Subscriber

_TRANSCRIPT_SECONDS = 0.3  # between two looks at its file


class Monitor(Closing):
    """Serves the page at `url` until it is closed, and counts as one subscriber. Port 0 is any free port."""

    def __init__(
        self,
        endpoint: str,
        port: int = 0,
        *,
        key: KeyFile | None = None,
        server_key: KeyFile | None = None,
        transcript: Path | None = None,
    ) -> None:
        self._transcript = TranscriptWatch(transcript) if transcript else None
        self._closing = Event()
        self._failure: Exception | None = None
        with ExitStack() as stack:
            feed = Feed(endpoint)
            server = stack.enter_context(PageServer(port, feed))
            subscriber = stack.enter_context(Subscriber(endpoint, TOPICS, key=key, server_key=server_key))
            stack.callback(feed.close)
            Thread(target=server.serve_forever, args=(POLL_SECONDS,), name="streamsep-page", daemon=True).start()
            stack.callback(server.shutdown)
            relay = Thread(target=self._relay, args=(subscriber, feed), name="streamsep-monitor", daemon=True)
            relay.start()
            stack.callback(relay.join)
            stack.callback(self._closing.set)
            self.url = f"http://127.0.0.1:{server.server_address[1]}/"
            self.close = stack.pop_all().close

    def open_browser(self) -> None:
        """Does nothing where there is none. On a thread, because some browsers return only when they are closed."""
        Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()

    def check(self) -> None:
        """Raise whatever ended the subscription, such as a refused key."""
        if self._failure:
            raise self._failure

    def _relay(self, subscriber: Subscriber, feed: Feed) -> None:
        try:
            looked_at = 0.0
            while not self._closing.is_set():
                feed.take(subscriber.receive(POLL_SECONDS), subscriber.connected, subscriber.problem)
                if self._transcript and monotonic() > looked_at + _TRANSCRIPT_SECONDS:
                    looked_at = monotonic()
                    feed.words = self._transcript.news() or feed.words
        except Exception as failure:
            self._failure = failure
