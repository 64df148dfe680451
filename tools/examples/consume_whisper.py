"""A live transcript for each talker. Needs `pip install torch transformers`; the model is downloaded once.

python tools/examples/consume_whisper.py tcp://127.0.0.1:5555 [--model openai/whisper-tiny] [--language en]
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import soxr

import streamsep
from streamsep import Message

MODEL = "openai/whisper-base"
WHISPER_RATE = 16000
LEAD_SECONDS = 1.0  # kept from before a source is called active
LONGEST_SECONDS = 12.0
MOST_WAITING = 32  # utterances

Utterance = tuple[int, float, np.ndarray, int]  # source, start in seconds, samples, rate


def load_whisper(name: str, language: str = "en") -> Callable[[np.ndarray, int], str]:
    from transformers import WhisperForConditionalGeneration, WhisperProcessor, logging

    logging.set_verbosity_error()
    processor, model = WhisperProcessor.from_pretrained(name), WhisperForConditionalGeneration.from_pretrained(name)

    def transcribe(samples: np.ndarray, rate: int) -> str:
        samples = soxr.resample(samples / max(abs(samples).max(), 1e-9), rate, WHISPER_RATE)
        features = processor(samples, sampling_rate=WHISPER_RATE, return_tensors="pt").input_features
        most = 10 + 6 * len(samples) // WHISPER_RATE  # Whisper can repeat itself without end
        tokens = model.generate(features, language=language, task="transcribe", max_new_tokens=most)
        return processor.decode(tokens[0], skip_special_tokens=True).strip()

    return transcribe


def utterances(messages: Iterable[Message]) -> Iterator[Utterance]:
    """Each source's audio, from a little before status/ calls it active until it is quiet again."""
    held: dict[int, np.ndarray] = {}
    ends: dict[int, float] = {}
    active: set[int] = set()
    for message in messages:
        rate, finished = message.rate, set()
        if message.kind == "audio":
            source, new = message.source, message.data.reshape(len(message.data), -1)[:, 0]
            earlier = held.get(source, new[:0])
            held[source] = np.concatenate([earlier if source in active else earlier[-int(LEAD_SECONDS * rate) :], new])
            ends[source] = (message.start + len(new)) / rate
            if source in active and len(held[source]) > LONGEST_SECONDS * rate:
                cut = quietest_moment(held[source], rate)
                yield source, ends[source] - len(held[source]) / rate, held[source][:cut], rate
                held[source] = held[source][cut:]
        else:  # end/ has no active sources
            now = {index + 1 for index, is_active in enumerate(message.header.get("active", [])) if is_active}
            finished, active = active - now, now
        for source in sorted(finished & held.keys()):
            yield source, ends[source] - len(held[source]) / rate, held.pop(source), rate


def quietest_moment(samples: np.ndarray, rate: int) -> int:
    """In the second half, so that a talker who never pauses is cut between words."""
    step = rate // 5
    return (
        min(range(len(samples) // 2, len(samples) - step, step // 4), key=lambda at: samples[at : at + step].var())
        + step // 2
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Print a live transcript for each talker.")
    parser.add_argument("endpoint", nargs="?", default="tcp://127.0.0.1:5555")
    parser.add_argument("--model", default=MODEL, help="a multilingual Whisper model, by name or folder")
    parser.add_argument("--language", default="en")
    arguments = parser.parse_args()
    transcribe = load_whisper(arguments.model, arguments.language)

    def report(source: int, start: float, samples: np.ndarray, rate: int) -> None:
        print(f"{start:7.1f} s  source {source}: {transcribe(samples, rate)}", flush=True)

    # Whisper runs on another thread, so that the socket is always read.
    waiting: list[Future[None]] = []
    with ThreadPoolExecutor(1) as whisper, streamsep.Subscriber(arguments.endpoint, ["audio/", "status/"]) as stream:
        for utterance in utterances(stream):
            while waiting and waiting[0].done():
                waiting.pop(0).result()
            if len(waiting) < MOST_WAITING:
                waiting.append(whisper.submit(report, *utterance))
            else:
                print("Whisper is too slow, so an utterance is skipped: try a smaller --model.", file=sys.stderr)
    for future in waiting:
        future.result()


if __name__ == "__main__":
    main()
