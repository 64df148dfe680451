"""Steering the real program, and the options for zones, headings and retiring."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile

import streamsep
from streamsep import cli
from streamsep.commands import checked_command
from streamsep.sample import MEETING
from streamsep.wire.control import send_command
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.keys import create_keys
from streamsep.wire.security import Security
from tests.cli.processes import PATIENCE, ROOT, Streamsep, read_run, wait_until
from tests.meeting import MIX, RATE

TALKERS = "--sources", "auto", "--array", MEETING.array


def control_endpoint(process):
    return process.line_with("Taking commands on").split()[-1]


@pytest.mark.parametrize("has_keys", [False, True])
def test_every_command_takes_effect_in_mid_stream(tmp_path, has_keys):
    """Talker 1 is at 30 degrees in 1-5 s and 13-17 s, 2 at 150 in 5.5-10 s, and 3 at 265 in 9-12.5 s."""
    (server, server_secret), (own, own_secret) = create_keys(tmp_path, ["server", "own"])
    keys = {"key": own_secret, "server_key": server} if has_keys else {}
    options = [
        *("--raw", "f32le:16000:4", "--speed", 4, "--latency", 32, "--out", tmp_path / "out"),
        *("--publish", ANY_LOCAL_PORT, "--wait-subscribers", 1, "--control", ANY_LOCAL_PORT),
        *("--key", server_secret, "--allow", own) * has_keys,
    ]
    with ExitStack() as stack:
        replay = stack.enter_context(Streamsep("replay", "-", *TALKERS, *options, stdin=subprocess.PIPE))
        replay.stdin.write(MIX[:100].tobytes())  # a pipe counts as open from its first sample
        replay.stdin.flush()
        endpoint, sent, fed = control_endpoint(replay), [], [100]

        def tell(name, value=None):
            reply = send_command(endpoint, command := checked_command(name, value), Security(**keys), PATIENCE)
            assert reply["ok"], reply
            sent.extend([command.to_json()] * (name not in ("status", "heading")))
            return reply if name == "status" else tell("status")

        def at(seconds):
            """The audio runs on a little, but no further, so that a slow machine cannot miss its moment."""
            fed.append(round((seconds + 0.4) * RATE))
            replay.stdin.write(MIX[fed[-2] : fed[-1]].tobytes())
            replay.stdin.flush()
            return wait_until(lambda: (status := tell("status"))["time_s"] >= seconds and status, f"{seconds} s")

        assert tell("ignore", "none")["time_s"] == 0  # while it waits for its subscriber
        subscriber = stack.enter_context(streamsep.Subscriber(replay.endpoint, **keys))
        messages = stack.enter_context(ThreadPoolExecutor(1)).submit(list, subscriber)
        stack.callback(replay.kill)
        stack.callback(subscriber.close)

        assert at(2.2)["speakers"] == ["speaker_1"]
        muted = tell("mute", 1)
        still_muted, unmuted = at(3.5), tell("unmute", 1)
        assert (muted["muted"], still_muted["active"], unmuted["muted"]) == ([True], [False], [False])
        assert at(7)["speakers"] == ["speaker_1", "speaker_2"]
        ignoring = tell("ignore", "130-170")
        assert (ignoring["ignore"], ignoring["speakers"][:2]) == ([[130, 170]], ["speaker_1", None])
        assert len(list(filter(None, at(11)["speakers"]))) == 2
        listening = tell("listen-to", [[-60, 90]])
        assert (listening["listen_to"], list(filter(None, listening["speakers"]))) == ([[300, 90]], ["speaker_1"])
        assert not any(tell("forget", 1)["speakers"])
        for degrees in range(5, 21, 5):
            assert tell("heading", degrees)["heading_deg"] == pytest.approx(degrees)
        turned = at(15)
        assert turned["azimuths_deg"][np.argmax(turned["active"])] == pytest.approx(50, abs=6)
        afresh = tell("reset")
        assert any(turned["speakers"]) and not set(afresh["speakers"]) & set(filter(None, turned["speakers"]))
        assert (afresh["heading_deg"], afresh["listen_to"]) == (20, [[300, 90]])
        at(16.6)
        replay.stdin.close()
        replay.finish()
        messages = messages.result(PATIENCE)

    summary, sources = read_run(tmp_path / "out")
    assert (summary["dropped_samples"], summary["control"], len(sources)) == (0, endpoint, 17 * RATE)
    assert sum(len(message.data) for message in messages if message.kind == "speech") == 17 * RATE

    def sounds(source, start, end):
        return sources[round(start * RATE) : round(end * RATE), source - 1].any()

    assert not sounds(1, muted["time_s"] + 0.05, still_muted["time_s"] - 0.05)
    assert sounds(1, 1.5, 2.2) and sounds(1, unmuted["time_s"], 5)
    assert sounds(2, 6, 7) and not sounds(2, ignoring["time_s"] + 0.05, 8.9)
    reports = [message.header for message in messages if message.kind == "status"]
    told = [each for report in reports for each in report["commands"] if "degrees" not in each]
    assert told == json.loads(json.dumps(sent))
    headings = [[each["degrees"] for each in report["commands"] if "degrees" in each] for report in reports]
    assert max(map(len, headings)) == 1 and max(headings) == [20] == [reports[-1]["heading_deg"]]


def test_the_command_line_steers_a_stream_whose_input_is_silent(tmp_path, capsys, refused):
    (server, _), (_, own_secret) = create_keys(tmp_path, ["server", "own"])
    (tmp_path / "c.toml").write_text(f'control = "{ANY_LOCAL_PORT}"\nkey = "server.key_secret"\nallow = "own.key"')
    options = "--raw", "f32le:16000:4", "--latency", 32, "--out", tmp_path / "out", "--config", tmp_path / "c.toml"
    with Streamsep("replay", "-", *TALKERS, *options, stdin=subprocess.PIPE) as replay:
        replay.stdin.write(MIX[:RATE].tobytes())
        replay.stdin.flush()
        control = "control", control_endpoint(replay), "--key", str(own_secret), "--server-key", str(server)
        for words in "heading -30", "listen-to -30-30, 90-100", "ignore 10-20", "ignore none", "status":
            assert cli.run([*control, *words.split()]) == 0
        *replies, status = map(json.loads, capsys.readouterr().out.splitlines())
        assert replies == [{"ok": True}] * 4 and status["heading_deg"] % 360 == 330
        assert (status["listen_to"], status["ignore"]) == ([[330, 30], [90, 100]], [])
        assert "no talker" in refused(*control, "mute", 5)
        replay.stdin.close()
        replay.finish()
    assert "did not answer within 0.1 s" in refused(*control, "status", "--timeout", 0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("mute", "needs its source"),
        ("mute 0", "from 1"),
        ("reset 1", "takes no value"),
        ("heading left", "a number"),
        ("listen 0-9", "did you mean listen-to"),
        ("status --timout 1", "--timout"),
    ],
)
def test_a_mistyped_command_is_refused_before_it_is_sent(refused, tmp_path, words, cause):
    assert cause in refused("control", f"ipc://{tmp_path}/none", *words.split())


def test_control_starts_without_numba():
    code = "import sys, streamsep.cli.control; assert not {'numba', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--sources auto --listen-to 0-90", "--listen-to needs the microphones' positions"),
        ("--sources auto --heading h.csv", "--heading needs the microphones' positions"),
        ("--array respeaker-4 --ignore 0-90", "give --sources auto"),
        ("--forget-after 10", "give --sources auto"),
        ("--ignore front", "such as 300-60"),
        ("--control 5557", "not an endpoint"),
        ("--sources auto --array respeaker-4 --heading h.csv --save-model h.csv --overwrite", "input"),
    ],
)
def test_options_that_could_do_nothing_are_refused(refused, wav, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.csv").write_text("0,0")
    assert cause in refused("replay", wav(), "--out", "out", *words.split())


@pytest.mark.parametrize("zones", ['"-30-120"', "[330, 120]", "[[-30, 120]]", '["330-120"]'])
def test_flags_a_config_file_and_python_give_the_same(separated, wav, tmp_path, zones):
    (tmp_path / "h.csv").write_text("time_s,heading_deg\n0,40\n")
    (tmp_path / "c.toml").write_text(f'listen_to = {zones}\nignore = []\nheading = "h.csv"\nforget-after = 9')
    common = "replay", wav(MIX[: 3 * RATE]), *TALKERS, "--speed", "max", "--latency", 32
    summary, sources = separated(*common, "--config", tmp_path / "c.toml")
    facts = [summary[key] for key in ("listen_to", "ignore", "forget_after", "heading")]
    assert facts == [[[330, 120]], [], 9, str(tmp_path / "h.csv")]
    assert summary["azimuths_deg"] == pytest.approx([70], abs=6)
    if zones.startswith('"'):
        flags = "--listen-to", "-30-120", "--heading", tmp_path / "h.csv", "--forget-after", 9
        np.testing.assert_array_equal(separated(*common, *flags)[1], sources)
        keywords = {"listen_to": [(330, 120)], "heading": [(0, 40)], "forget_after": 9, "latency": 32}
        separator = streamsep.Separator(4, RATE, "auto", array=MEETING.array, **keywords)
        whole = np.concatenate([separator.process(MIX[: 3 * RATE]), separator.flush()])
        np.testing.assert_array_equal(whole[:, :1], sources)


def test_a_comparison_gives_the_options_to_the_methods_that_take_them(wav, tmp_path):
    soundfile.write(tmp_path / "refs.wav", soundfile.read(MEETING.references, 3 * RATE)[0][:, :1], RATE)
    given = "--mixture", wav(MIX[: 3 * RATE]), "--references", tmp_path / "refs.wav", "--array", MEETING.array
    options = "--method talkers,delay-sum --mode replay --ignore 200-300 --forget-after 9 --out"
    assert cli.run(["evaluate", *map(str, given), *options.split(), str(tmp_path)]) == 0
    runs = [read_run(tmp_path / f"{name}-replay")[0] for name in ("talkers", "delay-sum")]
    assert [(run["ignore"], run["forget_after"]) for run in runs] == [([[200, 300]], 9), ([], None)]
