"""Whisper's word errors in each true turn of the nine meetings. Needs torch, transformers and jiwer.

python -m tools.benchmarks.meeting_words [--write]
"""

from collections.abc import Callable

import numpy as np

from offline.pages import publish_table, run_parts
from tools.examples.consume_whisper import MODEL, load_whisper
from tools.scenes.meetings import NINE, Meeting, load_meeting, offline, streamed


def talkers_of(meeting: Meeting, separated: np.ndarray) -> np.ndarray:
    """A column for each true talker: the output that the SDR gives them, or silence if there is none."""
    ordered = np.zeros((len(separated), meeting.talkers), np.float32)
    for talker, column in meeting.gains(separated)[1].items():
        ordered[:, talker] = separated[:, column]
    return ordered


VERSIONS: dict[str, Callable[[Meeting], np.ndarray]] = {
    "Mixture": lambda meeting: np.repeat(meeting.mix[:, :1], meeting.talkers, 1),
    "32 ms": lambda meeting: talkers_of(meeting, streamed(meeting).audio),
    "Offline": lambda meeting: talkers_of(meeting, offline(meeting).audio),
}


def words(write: bool) -> None:
    import jiwer
    from transformers import WhisperTokenizer

    transcribe, normalise = load_whisper(MODEL), WhisperTokenizer.from_pretrained(MODEL).normalize
    meetings, rows, first = [load_meeting(name) for name in NINE], [], None
    truth = [normalise(turn["words"]) for meeting in meetings for turn in meeting.turns]
    for label, version in VERSIONS.items():
        heard = []
        for meeting in meetings:
            audio, rate = version(meeting), meeting.rate
            for turn in meeting.turns:
                samples = audio[int(turn["start"] * rate) : int(turn["end"] * rate), turn["talker"] - 1]
                heard.append(normalise(transcribe(samples, rate)))
        errors = jiwer.wer(truth, heard)
        first = first or errors
        rows.append([label, f"{errors:.0%}", f"{errors / first:.2f}"])
        print(*rows[-1], f"of {len(' '.join(truth).split())} words", flush=True)
    publish_table("conversations.md" if write else None, "words", ["Audio", "Word errors", "Of the mixture's"], rows)


if __name__ == "__main__":
    run_parts(__doc__, words)
