"""`offline` for a conversation. The recording is read twice and never held, so its length does not matter."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np

from streamsep.inputs.files import Recording
from streamsep.limits import PIECE_SAMPLES
from streamsep.outputs.directions import DirectionsFile
from streamsep.outputs.folder import SourceFiles, make_folder
from streamsep.outputs.rttm import TurnsFile
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.two_passes import TwoPasses
from streamsep.runs.plan import Plan
from streamsep.runs.request import Request
from streamsep.runs.resampling import Resampler, with_length
from streamsep.runs.summary import Summary, direction_facts
from streamsep.turns import Turn


class Rereading:
    """The microphones at the plan's rate, as often as they are asked for. A pipe is kept in a temporary file."""

    def __init__(self, recording: Recording, plan: Plan, copy: IO[bytes] | None) -> None:
        self._first: Recording | None = recording
        self._recording, self._plan, self._copy = recording, plan, copy
        self.health = Health.of(plan.settings, plan.channels.used)  # which mends, before the resampler spreads a NaN
        self.length = 0  # at the input's rate; known once the first reading has ended

    def __call__(self) -> Iterator[np.ndarray]:
        resampler = Resampler(self._plan.input_rate, self._plan.settings.rate, (len(self._plan.channels.used),))
        yield from map(resampler.process, map(self.health.mend, self.unchanged()))
        yield resampler.flush()

    def unchanged(self) -> Iterator[np.ndarray]:
        """At the input's rate."""
        first, self._first = self._first, None
        if first:
            for piece in self._pieces(first, None):
                self.length += len(piece)
                if self._copy:
                    self._copy.write(piece.tobytes())
                yield piece
        elif self._copy:
            self._copy.seek(0)
            while data := self._copy.read(4 * len(self._plan.channels.used) * PIECE_SAMPLES):
                yield np.frombuffer(data, np.float32).reshape(-1, len(self._plan.channels.used))
        else:
            with self._recording.reopened() as again:
                yield from self._pieces(again, self.length)  # a recorder may have added to the file meanwhile

    def _pieces(self, recording: Recording, most: int | None) -> Iterator[np.ndarray]:
        done = 0
        while done != most and len(piece := recording.read(PIECE_SAMPLES)[: most and most - done]):
            done += len(piece)
            yield piece.take(self._plan.channels.used, axis=1)


def separate_talkers(
    recording: Recording,
    request: Request,
    plan: Plan,
    report: Callable[[float], None],
    keep: Callable[[np.ndarray, np.ndarray, list[Turn]], None] | None = None,
) -> Summary:
    """Writes the sources and the turns, and returns what they add to run.json.

    `keep` is given the first microphone and the sources, whole, which takes memory; and the turns.
    """
    settings, rate = plan.settings, plan.output_rate
    with ExitStack() as stack:
        copy = None
        if recording.is_pipe:
            if request.out:  # the usual place for temporary files may be in memory
                make_folder(request.out)
            copy = stack.enter_context(tempfile.TemporaryFile(dir=request.out))
        read = Rereading(recording, plan, copy)
        passes = TwoPasses(read, (recording.length or 0) * settings.rate // rate, settings, report, plan.channels.used)
        files, kept = None, []
        if request.out:
            files = stack.enter_context(
                SourceFiles(request.out, passes.outputs, rate, plan.output_channels, request.overwrite)
            )
        directions = DirectionsFile(request.out) if request.out and settings.array is not None else None
        for piece in _at_output_rate(passes, plan, read.length):
            bearings = passes.take_bearings()
            if directions:
                directions.add(bearings)
            if files:
                files.write(piece)
            if keep:
                kept.append(piece[:, :, 0].copy() if settings.images else piece)
        if request.out:
            turns = TurnsFile(request.out)
            for turn in passes.turns:
                turns.add(turn)
        if keep:
            first = np.concatenate([piece[:, :1].copy() for piece in read.unchanged()])
            keep(first, np.concatenate(kept), passes.turns)
    facts = {
        "sources": passes.outputs,
        "samples": read.length,
        "warnings": read.health.take_notices() + passes.take_notices(),
    }
    return facts | plan.reference_facts(passes.status().references) | direction_facts(passes.status())


def _at_output_rate(passes: TwoPasses, plan: Plan, length: int) -> Iterator[np.ndarray]:
    settings = plan.settings
    shape = (passes.outputs, *[settings.channels] * settings.images)
    if not passes.outputs:
        yield np.zeros((length, *shape), np.float32)
        return
    resampler = Resampler(settings.rate, plan.output_rate, shape)
    for piece in map(resampler.process, passes.voices()):
        yield piece[:length]
        length -= len(piece[:length])
    yield with_length(resampler.flush(), length)
