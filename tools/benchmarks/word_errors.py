"""Whisper's word error rate on the mixture and on the separated talkers. Needs torch, transformers and jiwer.

    python -m tools.benchmarks.word_errors [SCENE ...] [--model openai/whisper-base]

Each utterance that lies wholly inside the scene is transcribed on its own, including those during which a stream is
still learning.
"""

import argparse
from collections.abc import Iterator

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment

import streamsep
from offline.scenes import Scene, load_scene, shared_folder, shared_module
from tools.examples.consume_whisper import MODEL, load_whisper


def spoken(name: str, samples: int) -> Iterator[tuple[int, slice, str]]:
    """(talker, where, words) for each utterance."""
    data = shared_folder() / "data"
    words = dict(line.split(" ", 1) for line in (data / "speech/transcripts.txt").read_text().splitlines())
    for talker, source in enumerate(shared_module("scenes").SCENES[name].sources):
        end = 0
        for path in sorted((data / source.sound).glob("*.flac")):
            start, end = end, end + soundfile.info(path).frames
            if end <= samples:
                yield talker, slice(start, end), words[path.stem]


def versions(scene: Scene) -> Iterator[tuple[str, np.ndarray]]:
    """What there is to hear of each talker, as (samples, talkers)."""
    yield "mixture", np.repeat(scene.mix[:, :1], scene.sources, 1)
    for label, latency in (("stream at 32 ms", 32), ("stream in blocks", None)):
        separator = streamsep.Separator(scene.mix.shape[1], scene.rate, scene.sources, latency=latency)
        yield label, in_order(np.concatenate([separator.process(scene.mix), separator.flush()]), scene)
    yield "offline", in_order(streamsep.separate(scene.mix, scene.rate, scene.sources), scene)
    yield "each talker alone", scene.references


def in_order(separated: np.ndarray, scene: Scene) -> np.ndarray:
    return separated[:, linear_sum_assignment(scene.references.T @ separated, maximize=True)[1]]


def main() -> None:
    import jiwer
    from transformers import WhisperTokenizer

    parser = argparse.ArgumentParser(description="Measure Whisper's word error rate before and after separation.")
    parser.add_argument("scenes", nargs="*", default=["duo2", "circle4"], help="scenes in which nobody pauses")
    parser.add_argument("--model", default=MODEL)
    arguments = parser.parse_args()
    transcribe, normalise = load_whisper(arguments.model), WhisperTokenizer.from_pretrained(arguments.model).normalize
    for name in arguments.scenes:
        scene = load_scene(name)
        utterances = list(spoken(name, len(scene.mix)))
        truth = [normalise(words) for *_, words in utterances]
        print(f"{name}: {len(truth)} utterances, {len(' '.join(truth).split())} words, {arguments.model}")
        for label, audio in versions(scene):
            heard = [normalise(transcribe(audio[where, talker], scene.rate)) for talker, where, _ in utterances]
            print(f"  {label:18} {jiwer.wer(truth, heard):6.1%}", flush=True)


if __name__ == "__main__":
    main()
