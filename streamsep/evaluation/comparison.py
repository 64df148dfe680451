"""Separate one recording in several ways, to score them side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from streamsep.configure import COMMON_OPTIONS, STREAM_OPTIONS
from streamsep.errors import UsageError
from streamsep.inputs.files import Recording
from streamsep.methods import load_method, method_names
from streamsep.outputs.view import View
from streamsep.runs.offline import run_offline
from streamsep.runs.plan import Plan, check_outputs, make_plan
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.runs.summary import Summary

MODES = ("replay", "offline")


@dataclass(frozen=True)
class Trial:
    """One way to separate files into `request.out`, as fast as it will go."""

    inputs: tuple[Path, ...]
    mode: str
    request: Request

    def plan(self) -> Plan:
        """Raises what running it would, but at once and without writing anything."""
        request = self.request
        microphones = request.microphones()
        with Recording(self.inputs, request.raw) as recording:
            rate = recording.rate
            return make_plan(
                request, microphones, recording, request.rate or rate, rate, streaming=self.mode == "replay"
            )

    def run(self, view: View | None = None) -> Summary:
        if self.mode == "offline":
            return run_offline(self.inputs, self.request, view)
        return run_replay(self.inputs, self.request, speed=math.inf, view=view)


def plan_trials(
    inputs: Sequence[Path], request: Request, methods: Sequence[str], modes: Sequence[str], folder: Path, view: View
) -> list[Trial]:
    """Each method in each mode, with the options that apply to it, all checked before the first one runs.

    The method "all" stands for every one that can take this recording.
    """
    if len(modes) > 1 and "iterations" in request.options:
        raise UsageError("--iterations counts for each block in a replay, but in all when offline: give one --mode.")
    names = _loadable_methods(view) if "all" in methods else list(dict.fromkeys(methods))
    applying = {(name, mode): _option_names(name, mode) for name in names for mode in modes}
    unused = set(request.options).difference(*applying.values())
    finders = [name for name in names if load_method(name).about.finds_talkers]
    trials, refusals = [], dict[str, list[str]]()
    for (name, mode), known in applying.items():
        # An option that applies to none is passed on, to be refused in the usual words.
        options = {option: value for option, value in request.options.items() if option in known | unused}
        own = request if name in finders or not finders else replace(request, listen_to=(), ignore=(), heading=None)
        trial = Trial(tuple(inputs), mode, replace(own, method=name, options=options, out=folder / f"{name}-{mode}"))
        check_outputs(trial.request, inputs)
        try:
            trial.plan()
            trials.append(trial)
        except UsageError as error:
            if "all" not in methods:
                raise
            refusals.setdefault(str(error), []).append(f"{name}-{mode}")
    if not trials:
        raise UsageError(next(iter(refusals)))
    for refusal, refused in refusals.items():
        view.say(f"Leaving out {', '.join(refused)}. {refusal}")
    return trials


def _loadable_methods(view: View) -> list[str]:
    names = []
    for name in method_names():
        try:
            load_method(name)
            names.append(name)
        except UsageError as error:
            view.say(f"Leaving out {name}. {error}")
    return names


def _option_names(method: str, mode: str) -> set[str]:
    about = load_method(method).about
    options = (*COMMON_OPTIONS, *about.options, *(STREAM_OPTIONS if mode == "replay" else ()))
    return {option.name for option in options if about.finds_talkers or option.name != "forget_after"}
