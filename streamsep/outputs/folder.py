"""The files of a run: where they go, and the rule that none is replaced unasked."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from streamsep.closing import Closing
from streamsep.errors import UsageError
from streamsep.outputs import directions, rttm
from streamsep.outputs.wav import WavWriter, write_error
from streamsep.turns import UNASSIGNED

SUMMARY_NAME = "run.json"
SPEECH_NAME, UNASSIGNED_NAME = "speech.wav", "unassigned.wav"
SAFETY_NET = SPEECH_NAME, UNASSIGNED_NAME, rttm.UNASSIGNED_TURNS_NAME


def source_path(folder: Path, number: int) -> Path:
    return folder / (UNASSIGNED_NAME if number == UNASSIGNED else f"source_{number}.wav")


def earlier_output(folder: Path) -> list[Path]:
    """What another run left in this folder, whatever its number of sources."""
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    paths = [folder / name for name in names if name == SUMMARY_NAME or re.fullmatch(r"source_\d+\.wav", name)]
    if UNASSIGNED_NAME in names:  # a speech.wav on its own is a user's
        paths += [folder / name for name in names if name in SAFETY_NET]
    kinds = {rttm.NAME: rttm, rttm.SPEAKERS_NAME: rttm, directions.NAME: directions}
    return paths + [folder / name for name, kind in kinds.items() if kind.is_written_by_a_run(folder / name)]


def claim(paths: Sequence[Path], overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse, before any work, files that could not or must not be written. Nothing is created."""
    existing_inputs = [path for path in inputs if os.path.exists(path)]
    places = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        nearest = next(folder for folder in Path(place).parents if folder.exists())
        if places.count(place) > 1:
            raise UsageError(f"Two outputs would both be {path}: give each its own name.")
        if any(Path(place) in Path(other).parents for other in places):
            raise UsageError(f"{path} is the folder of another output: give a file's name.")
        if not nearest.is_dir():
            raise UsageError(
                f"Cannot write {path}, because {nearest} is a file and not a folder: choose another place."
            )
        if path.is_dir():
            raise UsageError(f"{path} is a folder: give a file's name.")
        if path.exists() and any(path.samefile(other) for other in existing_inputs):
            raise UsageError(f"{path} is also an input, which would be lost: write the output somewhere else.")
        if os.path.lexists(path) and not overwrite:
            raise UsageError(f"{path} exists already: choose another place, or give --overwrite.")
        if not os.access(path if path.exists() else nearest, os.W_OK):
            raise UsageError(f"You may not write {path}: choose another place.")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from None


class SourceFiles(Closing):
    """source_1.wav and on, in a folder that has been claimed. Nothing of an earlier run stays beside them."""

    def __init__(
        self, folder: Path, sources: int, rate: int, channels: int, overwrite: bool, has_unassigned: bool
    ) -> None:
        make_folder(folder)
        self._folder, self._layout = folder, (rate, channels, overwrite)
        paths = [source_path(folder, number) for number in range(1, sources + 1)]
        for stale in set(earlier_output(folder) if overwrite else ()) - set(paths):
            stale.unlink()
        self._writers: list[WavWriter] = []
        with ExitStack() as self._opened:
            self._safety_net = [self._open(folder / name) for name in (UNASSIGNED_NAME, SPEECH_NAME) if has_unassigned]
            self._grow_to(sources)
            self._opened = self._opened.pop_all()
        self.close = self._opened.close

    def write(self, audio: np.ndarray, start: int | None = None) -> None:
        """(samples, columns), or (samples, columns, channels): the sources, and then any unassigned speech.

        A new source's file is silent before `start`.
        """
        self._grow_to(audio.shape[1] - bool(self._safety_net))
        for index, writer in enumerate(self._writers):
            writer.write(audio[:, index], start)
        if self._safety_net:
            for writer, samples in zip(self._safety_net, (audio[:, -1], audio.sum(1)), strict=True):
                writer.write(samples, start)

    def _grow_to(self, sources: int) -> None:
        self._writers += [self._open(source_path(self._folder, n)) for n in range(len(self._writers) + 1, sources + 1)]

    def _open(self, path: Path) -> WavWriter:
        return self._opened.enter_context(WavWriter(path, *self._layout))
