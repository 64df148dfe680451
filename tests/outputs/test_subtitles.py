"""Subtitles that can be read, and in which text stays text."""

import html
import re
import subprocess
from itertools import pairwise

import av
import pytest
from rich.cells import cell_len

from streamsep.outputs.transcript import Line, Transcript, Word
from tests.inputs.encoding import needs_ffmpeg

SPEECH = (
    "When we opened the greenhouse after the storm on Monday, the whole floor was under water and the seedlings "
    "had floated into the far corner, so we carried them outside one tray at a time and left them to dry in the "
    "yard until the evening came."
)


def said(start, text, source=1, pace=0.3, **more):
    """A bar divides words that have no space between them."""
    texts = re.findall(r" ?[^ |]+", text if "|" in text else f" {text}")
    timed = tuple(Word(start + pace * at, start + pace * (at + 1), each) for at, each in enumerate(texts))
    return Line(start, timed[-1].end, source, "".join(texts).strip(), timed=timed, **more)


def written(folder, *lines):
    transcript = Transcript(folder)
    for line in lines:
        transcript.add(line)
    return transcript


def cues_in(text):
    """The start, the end and the rows of each."""
    found = re.findall(r"^(\S+) --> (\S+)\n((?:.+\n)+)", text, re.MULTILINE)
    return [(seconds(start), seconds(end), rows.splitlines()) for start, end, rows in found]


def seconds(clock):
    return round(sum(float(part) * 60**at for at, part in enumerate(clock.replace(",", ".").split(":")[::-1])), 3)


def readable(folder):
    """The cues of the SRT file, once both files have proved to be within the limits."""
    srt = cues_in((folder / "transcript.srt").read_text("utf-8"))
    vtt = cues_in(html.unescape(re.sub("<.*?>", "", (folder / "transcript.vtt").read_text("utf-8"))))
    assert [cue[:2] for cue in srt] == [cue[:2] for cue in vtt]
    assert all(one[0] <= other[0] for one, other in pairwise(srt))
    for start, end, rows in srt + vtt:
        assert 0 < round(end - start, 3) <= 7 and len(rows) <= 2 and max(map(cell_len, rows)) <= 42
    return srt


@pytest.mark.parametrize("is_timed", [True, False])
def test_a_monologue_comes_in_cues_that_can_be_read(tmp_path, is_timed):
    line = said(1, SPEECH, pace=0.43)
    written(tmp_path, line if is_timed else line._replace(timed=()))
    cues = readable(tmp_path)
    texts = [" ".join(rows).removeprefix("source_1: ") for *_, rows in cues]
    assert " ".join(texts) == SPEECH and texts[0].endswith("Monday,") and any(t.endswith("corner,") for t in texts)
    assert (cues[0][0], cues[-1][1]) == (1, round(line.end, 3))
    assert all(one[1] == other[0] for one, other in pairwise(cues)) and min(end - start for start, end, _ in cues) > 2
    assert all(min(map(len, rows)) > 0.6 * max(map(len, rows)) for *_, rows in cues)
    assert ("greenhouse" in (tmp_path / "words.json").read_text()) == is_timed


def test_a_cue_ends_with_a_sentence_and_not_with_a_title(tmp_path):
    written(tmp_path, said(0, "That is all for today. We should have asked the old gardener Mr. Jones about it."))
    texts = [" ".join(rows).removeprefix("source_1: ") for *_, rows in readable(tmp_path)]
    assert texts == ["That is all for today.", "We should have asked the old gardener Mr. Jones about it."]


def test_a_pause_breaks_a_cue_and_nothing_flashes(tmp_path):
    first, second = said(0, "we could try the"), said(3, "other door instead")
    paused = Line(0, second.end, 1, f"{first.words} {second.words}", timed=first.timed + second.timed)
    quick = said(10, "Yes."), said(10.3, "That is the one."), said(10.1, "No.", 2), said(11.6, "Good.")
    written(tmp_path, paused, *quick)
    assert readable(tmp_path) == [
        (0, 1.2, ["source_1: we could try the"]),
        (3, 4.08, ["source_1: other door instead"]),
        (10, 11.5, ["source_1: Yes. That is the one."]),
        (10.1, 11.1, ["source_2: No."]),
        (11.6, 12.6, ["source_1: Good."]),
    ]


@pytest.mark.parametrize(
    "unit",
    [
        "温室|の|屋根|が|「また」|漏っ|て|い|ます|。|",
        "เก|็|บ|น|้ำ|ที่|",
        "e|\u0301|",
        "क्|षि|",
        "👩\u200d👩\u200d👧|",
        "🇩🇪|",
        "x|",
    ],
)
def test_any_script_and_any_word_fit_with_no_cluster_broken(tmp_path, unit):
    line = said(0, unit * 50, pace=0.1, name="Wolfeschlegelsteinhausenbergerdorff " * 2)
    written(tmp_path, line)
    rows = [row.removeprefix("Wolfeschlegelsteinhausenb…:").strip() for *_, rows in readable(tmp_path) for row in rows]
    assert "".join(rows) == line.words
    beginnings = {"温": "温 の 屋 が 「 漏 て い ます", "เ": "เก็ บ น้ำ ที่"}.get(unit[0], unit.replace("|", "")).split()
    assert all(row.startswith(tuple(beginnings)) for row in rows if row)


@needs_ffmpeg
def test_ffmpeg_reads_the_same_cues_from_both_files(tmp_path):
    written(tmp_path, said(0, SPEECH), said(2, "Grüße, 李明!", 2), said(2, SPEECH, 3, 0.5), said(30, "42"))
    ours = readable(tmp_path)
    assert {rows[0][:8] for *_, rows in ours[:3]} == {"source_1", "source_2", "source_3"}
    for name in "transcript.srt", "transcript.vtt":
        command = ["ffmpeg", "-nostdin", "-v", "warning", "-i", tmp_path / name, "-f", "srt", "-"]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
        read, wanted = (
            [(start, end, re.sub(r"^source_\d: ", "", " ".join(rows))) for start, end, rows in cues]
            for cues in (cues_in(done.stdout), ours)
        )
        assert read == wanted and not done.stderr


@pytest.mark.parametrize(
    "text", ["<i>a</i> <b", r"{\an8}a {y:i}", r"a\Nb\h \{c}", "R&D &amp;", "0:0:1,0 --> 0:0:2,0", "1 < 2 > 0"]
)
def test_words_and_names_stay_text_for_a_player(tmp_path, text):
    written(tmp_path, said(0, text, name=text))
    for name, wanted in ("transcript.vtt", text), ("transcript.srt", f"{text}: {text}"):
        with av.open(tmp_path / name) as file:
            (shown,) = (cue.dialogue.decode() for packet in file.demux() for cue in packet.decode())
        assert shown.translate(str.maketrans("｛｝\n", "{} ", "\u2060")) == wanted
