"""A transcript's files as it grows, and as it is read back."""

import errno
import json
import random

import meeteval
import pytest

from streamsep import UsageError
from streamsep.errors import printable
from streamsep.monitor import words as monitor_words
from streamsep.outputs import tail_file
from streamsep.outputs.transcript import NAMES, Line, Run, Transcript, read_transcript
from tests.outputs.test_subtitles import SPEECH, readable, said, written


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def words_in(folder):
    entries = json.loads((folder / "words.json").read_text())
    return [(each["speaker"], each["start_time"], each["end_time"], each["words"]) for each in entries]


def rewritten(folder, lines):
    transcript = Transcript(folder)
    transcript.lines = list(lines)
    transcript.write()
    return transcript


def test_meeteval_reads_each_word_with_its_time(tmp_path):
    written(tmp_path, Line(0, 1, 1, "Untimed."), said(2, "屋根|です|。", 2), said(1, "Good morning.", name="Ada"))
    assert words_in(tmp_path)[:3] == [
        ("Ada", 1, 1.3, "Good"),
        ("Ada", 1.3, 1.6, "morning."),
        ("source_2", 2, 2.3, "屋根"),
    ]
    found = meeteval.io.load(tmp_path / "words.json")
    errors = meeteval.wer.tcpwer(found, found, collar=0)["mix"]
    assert (errors.errors, errors.length) == (0, 5)


@pytest.mark.parametrize("seed", range(4))
def test_late_lines_and_new_labels_give_the_files_that_one_writing_does(tmp_path, seed):
    chance, live = random.Random(seed), Transcript(tmp_path / "live")
    texts = [SPEECH, "Yes.", "No.", "No.", "Quoi ? Un well|-known mot", "屋根|が| Wi-Fi|で|。", "ที|่|นี่| ครับ"]
    for step in range(40):
        start, source = step / 2 + chance.uniform(0, 8), chance.randint(1, 2)
        line = live.add(said(start, chance.choice(texts), source, chance.uniform(0, 0.4), run=Run("a", 0)))
        if step % 7 == 0:
            live.add(Line(start, start + chance.uniform(0, 9), 3, SPEECH, line.run))
        if step % 5 == 0:
            live.relabel(line._replace(end=start + 3, label=chance.choice([None, "speaker_9"])))
        if step % 4 == 3:
            rewritten(tmp_path / "whole", live.lines)
            assert files_in(tmp_path / "live") == files_in(tmp_path / "whole")
    readable(tmp_path / "live")
    rewritten(tmp_path / "again", read_transcript(tmp_path / "live/transcript.json")[1])
    assert files_in(tmp_path / "again") == files_in(tmp_path / "live")


def test_the_files_are_in_order_and_text_stays_text(tmp_path):
    hostile = Line(3599.9996, 3606.5, 2, "<b>é</b> & \x1b[2J\n\n00:01.000 --> 00:02.000 \u202e")
    written(tmp_path, hostile, Line(1.25, 2, 1, "Hello."))
    safe = "<b>é</b> & ?[2J 00:01.000 --> 00:02.000 ?"
    assert (tmp_path / "transcript.txt").read_text("utf-8").splitlines() == [
        "[00:00:01.2 - 00:00:02.0] source_1: Hello.",
        f"[01:00:00.0 - 01:00:06.5] source_2: {safe}",
    ]
    escaped = "&lt;b&gt;é&lt;/b&gt; &amp; ?[2J 00:01.000 --&gt; 00:02.000 ?"
    assert (tmp_path / "transcript.vtt").read_text("utf-8").split("\n\n") == [
        "WEBVTT",
        "00:00:01.250 --> 00:00:02.250\n<v source_1>Hello.</v>",
        f"01:00:00.000 --> 01:00:06.500\n<v source_2>{escaped}</v>\n",
    ]
    last = {"session_id": "mix", "speaker": "source_2", "start_time": 3600, "end_time": 3606.5, "words": safe}
    assert json.loads((tmp_path / "transcript.json").read_text())[1] == last


def test_a_name_changes_no_time_and_no_cue(tmp_path):
    written(tmp_path, said(0.12345, SPEECH), said(3, "温室|の|屋根|。|" * 12, 2))
    before, lines = files_in(tmp_path), read_transcript(tmp_path / "transcript.json")[1]
    rewritten(tmp_path, [lines[0]._replace(name="Ada Lovelace"), lines[1]])
    assert files_in(tmp_path)["transcript.vtt"] == before["transcript.vtt"].replace(b"source_1", b"Ada Lovelace")
    assert words_in(tmp_path)[0] == ("Ada Lovelace", 0.123, 0.423, "When")


def test_corrections_by_hand_win_and_keep_the_times(tmp_path):
    lines = said(0, "um the green house leeks", pace=1), said(1, "屋根|が|盛る", 2, 1), said(9, "Me too.", 2, 1)
    written(tmp_path, *lines)
    path = tmp_path / "transcript.json"
    first, second, third = json.loads(path.read_text())
    added = third | {"speaker": "Cy", "words": "Hush!"}
    first["words"], second["words"], third["speaker"] = "The greenhouse leaks", "屋根が漏る", "Bo"
    third["words"] = "Me, too, yes."
    path.write_text(json.dumps([third, first, second, added], ensure_ascii=False, indent=1), "utf-16", newline="\r\n")
    rewritten(tmp_path, read_transcript(path)[1])
    assert " ".join(word[3] for word in words_in(tmp_path)) == "The greenhouse leaks 屋根 が 漏る Me, too, yes."
    assert words_in(tmp_path)[0] == ("source_1", 1, 2, "The")
    assert words_in(tmp_path)[5:8] == [("source_2", 3, 4, "漏る"), ("Bo", 9, 10, "Me,"), ("Bo", 10, 11, "too,")]
    shown = ["source_1: The greenhouse leaks", "source_2: 屋根が漏る", "Bo: Me, too, yes.", "Cy: Hush!"]
    assert sorted(rows[0] for *_, rows in readable(tmp_path)) == sorted(shown)


def test_words_json_may_be_missing_but_not_damaged_or_given(tmp_path):
    written(tmp_path, said(0, "Hello there."))
    with pytest.raises(UsageError, match="single words"):
        read_transcript(tmp_path / "words.json")
    (tmp_path / "words.json").write_text('[{"speaker": "a"')
    with pytest.raises(UsageError, match=r"words\.json is not as"):
        read_transcript(tmp_path / "transcript.json")
    (tmp_path / "words.json").unlink()
    assert read_transcript(tmp_path / "transcript.json")[1] == [Line(0, 0.6, 1, "Hello there.", label="source_1")]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"Two."}', '"Two."},', "line [34] "), ('"Two."', "null", "entry 2 "), ('"mix"', '"Mix"', "one session_id")],
)
def test_a_slip_in_a_correction_is_pointed_out(tmp_path, old, new, cause):
    written(tmp_path, said(0, "One."), said(2, "Two."))
    path = tmp_path / "transcript.json"
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(UsageError, match=cause):
        read_transcript(path)


def test_invisible_spelling_is_kept_and_steering_is_not(tmp_path):
    spelling = "می\u200cروم\u200f\u200e\u061c क्\u200dष a\xadb\u2060\u200b ❤\ufe0f 🏴\U000e0067\U000e007f \U0001fae8"
    written(tmp_path, said(0, f"\u202b{spelling}\u202c", name="علی\u200cرضا\u200f"))
    assert (tmp_path / "transcript.txt").read_text("utf-8").endswith(f"] علی\u200cرضا\u200f: {spelling}\n")
    assert [word[3] for word in words_in(tmp_path)] == spelling.split()
    assert printable("\x1b\x9b\x07\r\t\x08\x7f\x85\u2028\u202e\u202b\u2067\udc80\n") == "?" * 13 + "\n"


def test_a_line_costs_the_same_however_long_the_transcript(tmp_path, monkeypatch):
    def cost(count):
        transcript = rewritten(tmp_path, (said(1000 + 3 * at, "Some words.") for at in range(count)))
        sizes, now = [], 1000 + 3 * count
        with monkeypatch.context() as patch:
            patch.setattr(tail_file, "replace_file", None)
            patch.setattr(tail_file, "_overwrite", lambda *given: (sizes.append(len(given[2])), overwrite(*given)))
            transcript.add(said(now, "New."))
            transcript.add(said(now - 60, "Late.", 2))
            transcript.relabel(Line(now - 30, now, 1, "", label="Ada"))
            transcript.write()
        assert "Ada: Some words." in (tmp_path / "transcript.srt").read_text()
        return sum(sizes)

    overwrite = tail_file._overwrite
    assert cost(900) == cost(200)


@pytest.mark.parametrize("step", ["append_to_file", "_overwrite"])
@pytest.mark.parametrize("failing", range(len(NAMES)))
def test_a_full_disk_leaves_each_file_as_it_was_or_as_it_should_be(tmp_path, monkeypatch, step, failing):
    lines, out = [said(0, "First."), said(9, SPEECH), said(5, "Late.", 2)], tmp_path / "out"
    transcript, real, calls = written(out, *lines[:2]), getattr(tail_file, step), iter(range(99))
    written(tmp_path / "whole", *lines)
    before, after = files_in(out), files_in(tmp_path / "whole")

    def fill(path, *given):
        if next(calls) != failing:
            return real(path, *given)
        assert path.read_bytes().rstrip() == before[path.name].rstrip()  # as a kill would leave it
        if step == "_overwrite":
            real(path, given[0], given[1][:40], 0)
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(tail_file, step, fill)
    with pytest.raises(UsageError, match="disk is full"):
        transcript.add(lines[2])
    assert all(files_in(out)[name] in (before[name], after[name]) for name in NAMES)
    transcript.write()
    assert files_in(out) == after


def test_earlier_files_stay_until_the_first_line_and_changed_ones_are_written_anew(tmp_path):
    written(tmp_path, said(0, SPEECH))
    before, transcript = files_in(tmp_path), Transcript(tmp_path)
    transcript.relabel(Line(0, 9, 1, "", label="Ada"))
    assert files_in(tmp_path) == before
    transcript.add(said(0, "One."))
    (tmp_path / "words.json").write_text("[]")
    (tmp_path / "transcript.srt").unlink()
    transcript.add(said(20, "Two."))
    assert [word[3] for word in words_in(tmp_path)] == ["One.", "Two."] and len(readable(tmp_path)) == 2


def test_the_monitor_waits_out_a_write_in_progress(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor_words, "_TAIL_BYTES", 500)
    monkeypatch.setattr(monitor_words, "read_text", None)  # which would read it all
    transcript, path = rewritten(tmp_path, (Line(at, at, 1, "Old.") for at in range(20))), tmp_path / "transcript.json"
    watch = monitor_words.TranscriptWatch(tmp_path)
    assert watch.news().lines[-1]["words"] == "Old." and watch.news() is None
    path.write_bytes(path.read_bytes()[:-3] + b',\n  {"sess')
    assert watch.news() is None
    transcript.add(Line(30, 31, 1, "New."))
    assert watch.news().lines[-1]["words"] == "New."
