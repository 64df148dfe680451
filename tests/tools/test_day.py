"""The short form of the benchmark of a day, with no timing."""

import gc
import sys
from collections import deque
from types import FunctionType, ModuleType

import numpy as np
from numba.core.dispatcher import Dispatcher

import streamsep
from offline.data import RATE
from streamsep.monitor.feed import Feed
from streamsep.wire.message import decode
from tests.wire.peers import frames
from tools.benchmarks.day import simulate
from tools.scenes.lobby import ARRAY, CHANNELS, Lobby

VISITORS, APART_SECONDS = 12, 5


def held_bytes(root):
    """Of all the data that can be reached from it, but for queues that have a bound, which fill slowly."""
    seen, waiting = {}, [root]
    while waiting:
        each = waiting.pop()
        is_code = isinstance(each, type | ModuleType | FunctionType | Dispatcher)
        if not (id(each) in seen or is_code or (isinstance(each, deque) and each.maxlen)):
            seen[id(each)] = each
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return sum(map(sys.getsizeof, seen.values()))


def test_outputs_are_reused_and_speakers_counted_on():
    day = simulate(Lobby(VISITORS * APART_SECONDS, VISITORS))
    speakers = list(dict.fromkeys(turn.speaker for turn in day.by_speaker))
    assert speakers == [f"speaker_{number}" for number in range(1, len(speakers) + 1)]
    assert abs(len(speakers) - VISITORS) <= 1
    assert {turn.speaker for turn in day.by_output} <= {f"source_{number}" for number in (1, 2, 3, 4)}
    assert max(map(day.error_in, day.periods)) < 0.2
    assert (day.periods[-1].resident_mib - day.periods[1].resident_mib < 4).all()


def test_nothing_is_held_of_visitors_who_have_gone():
    """Resident memory is too coarse to show this in two minutes."""
    separator = streamsep.Separator(CHANNELS, RATE, "auto", array=ARRAY, latency=32, forget_after=2, max_sources=4)
    four_visits, held = np.concatenate([*Lobby(15, 4), *list(Lobby(8, 1))[-3:]]), []
    for _ in range(6):
        separator.process(four_visits)
        held.append(held_bytes(separator._pipeline))
    assert len(separator.turns) >= 24
    assert held[-1] - held[1] < 16 * 32, held  # less than a float in a list for each visitor


def test_the_monitor_holds_no_more_after_two_days_than_after_one():
    feed, held = Feed("ipc://stream"), []
    for visitor in range(1, 2001):
        source, speaker, start = 1 + visitor % 4, f"speaker_{visitor}", 86 * RATE * visitor
        here = [each == source for each in (1, 2, 3, 4)]
        status = {"max_sources": 4, "active": here, "azimuths_deg": [visitor % 360] * 4}
        status["speakers"] = [speaker if is_here else None for is_here in here]
        for now, end in (start, None), (start + RATE, start + RATE):
            turn = {"source": source, "speaker": speaker, "turn_start": start, "turn_end": end}
            for topic, fields in ("turns/", turn), ("status/", status):
                feed.take(decode(frames(topic, [], rate=RATE, start=now, **fields)), True)
        held += [held_bytes(feed)] if visitor % 1000 == 0 else []
    assert "speaker_2000" in str(feed.snapshot())
    assert held[1] - held[0] < 2000, held
