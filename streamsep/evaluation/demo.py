"""The demo: the sample goes through a real socket to a subscriber, and what that receives is saved and scored."""

import os
import shutil
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from threading import Event

from streamsep import sample
from streamsep.evaluation.assessment import Span
from streamsep.outputs.folder import SUMMARY_NAME, claim, earlier_output, make_folder, source_path
from streamsep.outputs.receipts import digest, read_receipt, write_receipt
from streamsep.outputs.view import View
from streamsep.outputs.wav import WavWriter
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.summary import Summary, write_summary
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.message import Message
from streamsep.wire.subscriber import Subscriber

DEFAULT_FOLDER = "streamsep-demo"
SCORED = Span(5)

_RECEIPT = "demo.json"
_COPIES = (sample.MIXTURE, sample.REFERENCES, sample.ARRAY)
_SOURCES = len(sample.AZIMUTHS_DEG)
_QUIET_SECONDS = 1


def choose_folder(out: Path | None, overwrite: bool) -> Path:
    """Only what an earlier demo wrote, unchanged, is replaced unasked. The default folder gives way to the rest."""
    if out is None:
        folders = (Path(DEFAULT_FOLDER + f"-{number}" * (number > 1)) for number in count(1))
        out = next(
            folder
            for folder in folders
            if not os.path.lexists(folder) or (folder.is_dir() and (overwrite or not _foreign_files(folder)))
        )
    claim(_foreign_files(out), overwrite)
    claim(_own_files(out), True, _COPIES)
    return out


def run_demo(
    folder: Path,
    view: View,
    stop: Stop,
    speed: float = 1,
    add_subscriber: Callable[[str], None] | None = None,
) -> Summary:
    """Returns what run.json holds. `add_subscriber` is given the endpoint, and the stream waits for it too."""
    request = _request(ANY_LOCAL_PORT, subscribers=2 if add_subscriber else 1)
    has_ended = Event()
    received: list[Future[list[Message]]] = []
    with ThreadPoolExecutor(1, "streamsep-demo") as thread:

        def subscribe(endpoint: str) -> None:
            received.append(thread.submit(_receive, endpoint, has_ended))
            if add_subscriber:
                add_subscriber(endpoint)

        try:
            summary = run_replay([sample.MIXTURE], request, speed, view, stop, subscribe)
        finally:
            has_ended.set()
    messages = received[0].result()
    if not stop.requested:
        _save(folder, summary, messages)
    return summary


def repeat_sample(endpoint: str, view: View, stop: Stop) -> None:
    """Until a stop is requested, which is its ordinary end, between two rounds too."""
    stop.is_running = True
    while not stop.requested:
        run_replay([sample.MIXTURE], _request(endpoint, subscribers=1), 1, view, stop)


def _request(endpoint: str, subscribers: int) -> Request:
    return Request(_SOURCES, array=str(sample.ARRAY), publish=endpoint, wait_subscribers=subscribers)


def _receive(endpoint: str, has_ended: Event) -> list[Message]:
    messages = []
    with Subscriber(endpoint, "audio/") as subscriber:
        while (message := subscriber.receive(_QUIET_SECONDS)) or not has_ended.is_set():
            if message and message.kind == "end":
                break
            if message:
                messages.append(message)
    return messages


def _save(folder: Path, summary: Summary, messages: list[Message]) -> None:
    make_folder(folder)
    for earlier in _own_files(folder):
        earlier.unlink(missing_ok=True)  # and not written through, in case it is a link
    for original in _COPIES:
        shutil.copyfile(original, folder / original.name)
    for number in range(1, _SOURCES + 1):
        with WavWriter(source_path(folder, number), summary["output_rate"]) as file:
            for message in messages:
                if message.source == number:
                    file.write(message.data, message.start)
            file.pad_to(summary["samples"])
    write_summary(folder, summary | {"inputs": [os.path.abspath(folder / sample.MIXTURE.name)]})
    write_receipt(folder / _RECEIPT, files={path.name: digest(path) for path in _own_files(folder) if path.exists()})


def _own_files(folder: Path) -> list[Path]:
    """All that a demo would replace or remove."""
    names = [*(original.name for original in _COPIES), SUMMARY_NAME, _RECEIPT]
    sources = (source_path(folder, number) for number in range(1, _SOURCES + 1))
    return list(dict.fromkeys([*(folder / name for name in names), *sources, *earlier_output(folder)]))


def _foreign_files(folder: Path) -> list[Path]:
    receipt = read_receipt(folder / _RECEIPT)
    written = receipt.get("files", {})
    return [
        path
        for path in _own_files(folder)
        if os.path.lexists(path)
        and not (receipt and path.name == _RECEIPT)
        and not (path.is_file() and written.get(path.name) == digest(path))
    ]
