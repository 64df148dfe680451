"""The demo: the sample goes through a real socket to a subscriber, and what that receives is saved and scored."""

import os
import shutil
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path
from threading import Event

from streamsep.configure import AUTO
from streamsep.outputs import rttm
from streamsep.outputs.folder import (
    SAFETY_NET,
    SPEECH_NAME,
    SUMMARY_NAME,
    UNASSIGNED_NAME,
    claim,
    earlier_output,
    make_folder,
    source_path,
)
from streamsep.outputs.receipts import digest, read_receipt, write_receipt
from streamsep.outputs.view import View
from streamsep.outputs.wav import WavWriter
from streamsep.runs.live import DEFAULT_LATENCY_MS
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.runs.summary import Summary, write_summary
from streamsep.sample import AZIMUTHS_DEG, DUO, MEETING, Sample
from streamsep.turns import SpeakerTurn
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.message import Message
from streamsep.wire.subscriber import Subscriber

DEFAULT_FOLDER = "streamsep-demo"
SCORED_FROM_SECONDS = 5

_RECEIPT = "demo.json"
_QUIET_SECONDS = 1


def choose_folder(out: Path | None, overwrite: bool, sample: Sample = DUO) -> Path:
    """Only what an earlier demo wrote, unchanged, is replaced unasked. The default folder gives way to the rest."""
    if out is None:
        folders = (Path(DEFAULT_FOLDER + f"-{number}" * (number > 1)) for number in count(1))
        out = next(
            folder
            for folder in folders
            if not os.path.lexists(folder) or (folder.is_dir() and (overwrite or not _foreign_files(folder, sample)))
        )
    claim(_foreign_files(out, sample), overwrite)
    claim(_own_files(out, sample), True, [*DUO.files, *MEETING.files])
    return out


def run_demo(
    folder: Path, view: View, stop: Stop, add_subscriber: Callable[[str], None] | None = None, sample: Sample = DUO
) -> Summary:
    """Returns what run.json holds. `add_subscriber` is given the endpoint, and the stream waits for it too."""
    request = _request(sample, ANY_LOCAL_PORT, subscribers=2 if add_subscriber else 1)
    has_ended = Event()
    received: list[Future[list[Message]]] = []
    with ThreadPoolExecutor(1, "streamsep-demo") as thread:

        def subscribe(endpoint: str) -> None:
            received.append(thread.submit(_receive, endpoint, has_ended))
            if add_subscriber:
                add_subscriber(endpoint)

        try:
            summary = run_replay([sample.mixture], request, 1, view, stop, subscribe)
        finally:
            has_ended.set()
    messages = received[0].result()
    if not stop.requested:
        _save(folder, sample, summary, messages)
    return summary


def repeat_sample(endpoint: str, view: View, stop: Stop, sample: Sample = DUO) -> None:
    """Until a stop is requested, which is its ordinary end, between two rounds too."""
    stop.is_running = True
    while not stop.requested:
        run_replay([sample.mixture], _request(sample, endpoint, subscribers=1), 1, view, stop)


def _request(sample: Sample, endpoint: str, subscribers: int) -> Request:
    request = Request(len(AZIMUTHS_DEG), array=str(sample.array), publish=endpoint, wait_subscribers=subscribers)
    request = replace(request, publish_mixture=True)
    return replace(request, sources=AUTO, options={"latency": DEFAULT_LATENCY_MS}) if sample.turns else request


def _receive(endpoint: str, has_ended: Event) -> list[Message]:
    messages = []
    with Subscriber(endpoint, ["audio/", "speech/", "unassigned", "turns/"]) as subscriber:
        while (message := subscriber.receive(_QUIET_SECONDS)) or not has_ended.is_set():
            if message and message.kind == "end":
                break
            if message:
                messages.append(message)
    return messages


def _save(folder: Path, sample: Sample, summary: Summary, messages: list[Message]) -> None:
    make_folder(folder)
    for earlier in _own_files(folder, sample):
        earlier.unlink(missing_ok=True)  # and not written through, in case it is a link
    for original in sample.files:
        shutil.copyfile(original, folder / original.name)
    rate = summary["output_rate"]
    paths = {f"audio/{number}/": source_path(folder, number) for number in range(1, summary["sources"] + 1)}
    paths |= {"speech/": folder / SPEECH_NAME, "unassigned/": folder / UNASSIGNED_NAME} if sample.turns else {}
    for topic, path in paths.items():
        with WavWriter(path, rate) as file:
            for message in messages:
                if message.topic == topic:
                    file.write(message.data, message.start)
            file.pad_to(summary["samples"])
    ended = [each.header for each in messages if each.header.get("turn_end")]
    turns = [
        SpeakerTurn(h.get("speaker", ""), h["source"], h["turn_start"] / rate, h["turn_end"] / rate) for h in ended
    ]
    for name in rttm.NAMES if sample.turns else ():
        rttm.TurnsFile(folder, turns, name)
    write_summary(folder, summary | {"inputs": [os.path.abspath(folder / sample.mixture.name)]})
    write_receipt(
        folder / _RECEIPT, files={path.name: digest(path) for path in _own_files(folder, sample) if path.exists()}
    )


def _own_files(folder: Path, sample: Sample) -> list[Path]:
    """All that a demo would replace or remove, which includes what a demo of the other sample copied."""
    written = read_receipt(folder / _RECEIPT).get("files", {})
    copies = [*sample.files, *(original for original in (*DUO.files, *MEETING.files) if original.name in written)]
    names = [*(original.name for original in copies), SUMMARY_NAME, _RECEIPT]
    names += [rttm.NAME, rttm.SPEAKERS_NAME, *SAFETY_NET] if sample.turns else []
    return list(dict.fromkeys([*(folder / name for name in names), *earlier_output(folder)]))


def _foreign_files(folder: Path, sample: Sample) -> list[Path]:
    receipt = read_receipt(folder / _RECEIPT)
    written = receipt.get("files", {})
    return [
        path
        for path in _own_files(folder, sample)
        if os.path.lexists(path)
        and not (receipt and path.name == _RECEIPT)
        and not (path.is_file() and written.get(path.name) == digest(path))
    ]
