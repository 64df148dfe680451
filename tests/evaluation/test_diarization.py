import json

import numpy as np
import pytest
from pyannote.core import Annotation, Segment, Timeline
from pyannote.metrics.diarization import DiarizationErrorRate

from streamsep import UsageError, cli
from streamsep.evaluation.diarization import diarization_error
from streamsep.evaluation.turn_files import read_turns
from streamsep.sample import MEETING

LINE = "SPEAKER mix 1 1.5 2.25 <NA> <NA> Ann <NA> <NA>\n"


def random_turns(rng, speakers, folder):
    lines = [
        f"SPEAKER mix 1 {start:.2f} {end - start:.2f} <NA> <NA> {speaker} <NA> <NA>\n"
        for speaker in range(speakers)
        for start, end in np.cumsum(rng.uniform(0.1, 6, 16)).reshape(-1, 2)
    ]
    (folder / "turns.rttm").write_text("".join(lines))
    return read_turns(folder / "turns.rttm")


def test_a_day_of_visitors_is_scored_and_overlaps_of_one_speaker_count_once(tmp_path):
    line = "SPEAKER mix 1 {} {} <NA> <NA> speaker_{} <NA> <NA>\n".format
    (tmp_path / "true.rttm").write_text("".join(line(9 * n, 4.5, n) for n in range(1500)))
    (tmp_path / "found.rttm").write_text("".join(line(9 * n, 3.25, n) + line(9 * n + 1, 1, n) for n in range(1500)))
    error = diarization_error(read_turns(tmp_path / "true.rttm"), read_turns(tmp_path / "found.rttm"), 0, None)
    assert [error.error_rate, error.missed] == pytest.approx([0.25, 0.25])


def annotation(turns):
    result = Annotation()
    for index, (speaker, start, end) in enumerate(turns):
        result[Segment(start, end), index] = speaker
    return result


@pytest.mark.parametrize(
    ("seed", "found", "span"), [(0, 3, (0, None)), (1, 5, (10, 40)), (2, 1, (0, None)), (3, 0, (5, None))]
)
@pytest.mark.parametrize("collar", [0.25, 0])
def test_the_error_rate_agrees_with_pyannote(seed, found, span, collar, tmp_path):
    rng = np.random.default_rng(seed)
    true, guessed = random_turns(rng, 3, tmp_path), random_turns(rng, found, tmp_path)
    scored = Timeline([Segment(span[0], span[1] or 200)])
    theirs = DiarizationErrorRate(2 * collar)(annotation(true), annotation(guessed), uem=scored, detailed=True)
    ours = diarization_error(true, guessed, *span, collar=collar)
    parts = [theirs[name] / theirs["total"] for name in ("missed detection", "false alarm", "confusion")]
    assert [ours.error_rate, ours.missed, ours.false_alarm, ours.confusion] == pytest.approx([sum(parts), *parts])


@pytest.mark.parametrize(
    "text",
    [
        ";; a comment\nSPKR-INFO mix 1 <NA> <NA> <NA> unknown Ann <NA> <NA>\n" + LINE,
        "\ufeff" + LINE.replace(" ", "\t").replace("\n", "\r\n"),
        LINE.replace(".", ","),
        LINE.removesuffix(" <NA>\n"),
        '[{"session_id": "a", "speaker": "Ann", "start_time": "1.5", "end_time": 3.75, "words": "Hello"}]',
        '[{"Talker": "Ann", "start": 1.5, "end": 3.75}]',
    ],
)
def test_turns_are_read_as_other_programs_write_them(text, tmp_path):
    (tmp_path / "turns").write_bytes(text.encode())
    assert read_turns(tmp_path / "turns") == [("Ann", 1.5, 3.75)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LINE + LINE.replace("mix", "other"), "several recordings"),
        (LINE + LINE.replace("2.25", "-1"), "Line 2 .* is not a turn"),
        (LINE.replace("Ann", "Ann Lee"), "no space in a name"),
        ("1.5,3.75,Ann\n", "Line 1 .* is not RTTM"),
        ('[{"speaker": "Ann", "start": 4, "end": 3}]', "Turn 1 .* is not whole"),
        ('{"speaker": "Ann"}', "not a list"),
        ("[{", "not JSON"),
    ],
)
def test_faulty_turns_are_named(text, message, tmp_path):
    (tmp_path / "turns").write_text(text)
    with pytest.raises(UsageError, match=message):
        read_turns(tmp_path / "turns")


def test_evaluate_reports_it_with_and_without_references(tmp_path, capsys):
    truth = "--turns", str(MEETING.turns)
    separating = "--mixture", str(MEETING.mixture), "--mode", "replay", "--out", str(tmp_path)
    assert cli.run(["evaluate", *truth, *separating]) == 0
    assert "Diarization error rate of talkers-replay: 0.0" in capsys.readouterr().out
    run = tmp_path / "talkers-replay"
    (run / "turns.rttm").write_text("".join(MEETING.turns.read_text().splitlines(True)[1:]))
    assert cli.run(["evaluate", str(run), *truth, "--references", str(MEETING.references), "--json"]) == 0
    (result,) = json.loads(capsys.readouterr().out)["runs"]
    assert result["mean"]["sdr_gain"] > 12
    assert result["diarization"]["error_rate"] == result["diarization"]["missed"] == pytest.approx(0.19, abs=0.02)


@pytest.mark.parametrize("kind", ["NOSCORE mix 1 10 10 <NA> <NA>", "NON-LEX mix 1 10 10 <NA> laugh"])
def test_what_md_eval_leaves_out_is_not_scored(kind, tmp_path, capsys):
    line = "SPEAKER mix 1 {} {} <NA> <NA> {} <NA> <NA>\n".format
    (tmp_path / "true.rttm").write_text(line(0, 10, "Ann") + f"{kind} <NA> <NA> <NA>\n" + line(20, 10, "Bo"))
    (tmp_path / "found.rttm").write_text(line(0, 22, "a") + line(22, 8, "b"))
    assert cli.run(["evaluate", str(tmp_path / "found.rttm"), "--turns", str(tmp_path / "true.rttm")]) == 0
    assert f"{1.75 / 19:.3f} (" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [LINE.replace("1.5", "1e308"), LINE.replace("2.25", "1e308"), '[{"speaker": 1, "start": 1.7e9, "end": 1.8e9}]'],
)
def test_a_time_that_no_recording_reaches_is_refused(text, tmp_path):
    (tmp_path / "turns").write_text(text)
    with pytest.raises(UsageError, match="give seconds from the recording's start"):
        read_turns(tmp_path / "turns")
