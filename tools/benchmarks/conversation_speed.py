"""What `--sources auto` costs: python -m tools.benchmarks.conversation_speed [--write] [PART ...]

Needs Linux, the `peers` extra, and PulseAudio for the part `live`. Run nothing else meanwhile.
"""

from itertools import product

import numpy as np

from offline.pages import publish_table, run_parts
from tools.benchmarks.speed import conversations
from tools.benchmarks.speed import dereverberation as wpe
from tools.benchmarks.speed.measuring import in_fresh_process
from tools.benchmarks.speed.release import LATEST_RELEASE, ROUNDS, probes
from tools.scenes.meetings import load_meeting

_PAGE = "conversation-speed.md"


def stages(write: bool) -> None:
    mixtures, rows = {talkers: conversations.round_table(talkers).folder / "mix.wav" for talkers in (1, 3, 6)}, []
    for channels, talkers in product((2, 4, 7, 16), mixtures):
        cost, memory = in_fresh_process(conversations.cost, mixtures[talkers], channels)
        shares = [*cost.by_stage.values(), cost.share - sum(cost.by_stage.values())]
        figures = *(f"{100 * share:.1f}" for share in shares), f"{cost.slowest_ms:.1f}", f"{memory:.0f}"
        rows.append([channels, f"{talkers} ({cost.found})", f"**{100 * cost.share:.1f}**", *figures])
    header = ["Microphones", "Talkers (found)", "All", *conversations.STAGES, "Rest", "Slowest hop (ms)", "Peak (MiB)"]
    publish_table(_PAGE if write else None, "stages", header, rows)


def dereverberation(write: bool) -> None:
    shares = wpe.shares_of_a_core()
    rows = [
        [name, f"{np.median(own):.1%}", f"{np.median(own / shares[:, 0]):.1f}", *map("{:.2f}".format, wpe.gains(run))]
        for (name, run), own in zip(wpe.VERSIONS.items(), shares.T, strict=True)
    ]
    header = ["", "Of a core", "Times our stream's", *(f"Gain on {name} (dB)" for name in wpe.MEETINGS)]
    publish_table(_PAGE if write else None, "dereverberation", header, rows)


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


def release(write: bool) -> None:
    """A check for slowdowns, on no page. The streams take turns second by second, so the machine's noise hits both."""
    rows = []
    with probes(LATEST_RELEASE) as versions:
        for name in "chat", "table3", "table4":
            folder, rounds = load_meeting(name).folder, []
            for _ in range(ROUNDS):
                job = "begin", str(folder / "mix.wav"), "auto", {"array": str(folder / "array.csv")}
                seconds = int(min([probe(*job) for probe in versions]))
                rounds.append(np.mean([[probe("advance", 1) for probe in versions] for _ in range(seconds - 1)], 0))
            now, then = np.transpose(rounds)
            rows.append([name, f"{np.median(now):.1%}", f"{np.median(then):.1%}", f"{np.median(now / then):.2f}"])
    publish_table(None, "release", ["Meeting", "Now", LATEST_RELEASE, "Ratio"], rows)


if __name__ == "__main__":
    run_parts(__doc__, stages, dereverberation, lengths, live, release)
