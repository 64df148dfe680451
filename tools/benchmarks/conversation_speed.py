"""What `--sources auto` costs: python -m tools.benchmarks.conversation_speed [--write] [PART ...]

Needs Linux, the `peers` extra, and PulseAudio for the part `live`. Run nothing else meanwhile.
"""

import numpy as np

from offline.pages import publish_table, run_parts
from tools.benchmarks.speed import conversations
from tools.benchmarks.speed import dereverberation as wpe
from tools.benchmarks.speed.release import ROUNDS
from tools.scenes.meetings import load_meeting

_PAGE = "performance.md"


def dereverberation(_write: bool) -> None:
    shares = wpe.shares_of_a_core()
    rows = [
        [name, f"{np.median(own):.1%}", f"{np.median(own / shares[:, 0]):.1f}", *map("{:.2f}".format, wpe.gains(run))]
        for (name, run), own in zip(wpe.VERSIONS.items(), shares.T, strict=True)
    ]
    header = ["", "Of a core", "Times our stream's", *(f"Gain on {name} (dB)" for name in wpe.MEETINGS)]
    publish_table(None, "dereverberation", header, rows)


def lengths(write: bool) -> None:
    mix, rows = load_meeting("chat").folder / "mix.wav", []
    for command in ["replay", "--speed", "max", "--latency", "32"], ["offline"]:
        runs = [[conversations.whole_command(command, mix, repeats) for repeats in (1, 10)] for _ in range(ROUNDS)]
        short, long = np.swapaxes(runs, 0, 1)
        for index, figure in enumerate(["time (s)", "peak memory (MiB)"]):
            medians = (np.median(each[:, index]) for each in (short, long, long / short))
            rows.append([f"`{command[0]}`, {figure}", *"{:.1f} {:.1f} **{:.2f}**".format(*medians).split()])
    publish_table(_PAGE if write else None, "lengths", ["", "One minute", "Ten minutes", "Ratio"], rows)


def live(write: bool) -> None:
    run = conversations.live_on_one_core()
    row = [run["sources"], f"{run['rtf']:.1%}", run["dropped_samples"], run["unlearned_blocks"]]
    header = ["Talkers found", "Of the core", "Dropped samples", "Blocks not learned from"]
    publish_table(_PAGE if write else None, "live", header, [row])


if __name__ == "__main__":
    run_parts(__doc__, dereverberation, lengths, live)
