"""Enrolled names, which come with the stream, and those of `transcribe --names`, which come with its lines."""

import numpy as np
from playwright.sync_api import expect

from streamsep.monitor import Monitor
from streamsep.outputs.transcript import Line, Run, Transcript
from streamsep.wire.status import StatusReport
from tests.monitor.visits import TONES, visit
from tests.names import NAMES
from tests.wire.peers import publisher

COLOURS = "names => names.map((name) => getComputedStyle(name).color)"


def test_names_stay_text_and_a_beginnings_label_leaves_no_trace(page, tmp_path):
    with publisher() as out, Monitor(out.endpoint, transcript=tmp_path) as monitor:
        visit(page, monitor)
        out.wait_for_subscribers(1)
        transcript = Transcript(tmp_path)
        for index, speaker in enumerate([*NAMES, "speaker_2"]):
            start, source = 32000 * index, 1 + index % 2
            out.turn(source, start, None, f"speaker_{20 + index}")
            out.audio(np.tile(TONES, (8, 1)), start, 0.0)
            out.turn(source, start, start + 24000, speaker)
            given = "Grace" if speaker == "speaker_2" else None
            transcript.add(Line(2 * index, 2 * index + 1, source, "12 apples.", Run(out.stream, 0), speaker, given))
        places = {"levels_db": [-20, -30], "azimuths_deg": [20, 100], "speakers": ["speaker_2", "محمد"]}
        out.status(StatusReport(max_sources=4, **places))
        expect(page.locator(".source h2")).to_have_text(["Grace", "محمد"])
        expect(page.locator(".needle text")).to_have_text(["G", "م"])
        rows, lines = page.locator("#turns .name"), page.locator("#words .name")
        assert lines.all_text_contents() == [*NAMES, "Grace"]
        assert rows.all_text_contents() == ["Grace", *sorted(NAMES)]
        in_rows, in_lines = (
            dict(zip(names.all_text_contents(), names.evaluate_all(COLOURS), strict=True)) for names in (rows, lines)
        )
        assert in_rows == in_lines and len({in_rows[name] for name in NAMES[:8]}) == 8
