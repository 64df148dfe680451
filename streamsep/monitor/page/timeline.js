// Who spoke when, with each talker's share.

import { arrange, element, html, setText } from "./dom.js";
import { clock, coloured, person } from "./tracks.js";

const LEAST_SECONDS = 30;

export function showTimeline({ from, now, talkers, isEstimated, isBySpeaker }) {
  const span = Math.max(now - from, LEAST_SECONDS);
  const total = talkers.reduce((sum, { speaker, seconds }) => sum + (speaker ? seconds : 0), 0);
  const percent = (seconds) => `${(100 * seconds) / span}%`;
  arrange(element("turns"), talkers.map((talker) => talker.speaker), makeRow).forEach((row, index) => {
    const { seconds, turns } = talkers[index];
    const [name, track, share] = row.children;
    const who = person(row.key, isBySpeaker);
    coloured(row, who);
    setText(name, (name.title = who.name));
    arrange(track, [...turns.keys()], () => html("span", "turn")).forEach((bar, index) => {
      const [start, end] = turns[index];
      bar.title = `${clock(start)} to ${clock(end)}`;
      Object.assign(bar.style, { left: percent(start - from), width: percent(end - start) });
    });
    const part = `${isEstimated ? "≈ " : ""}${Math.round((100 * seconds) / (total || 1))} %`;
    const time = seconds < 60 ? `${Math.ceil(seconds)} s` : clock(seconds);
    setText(share, row.key ? part : time); // unassigned speech overlaps a newcomer's first turn
  });
  [...element("times").children].forEach((label, half) => setText(label, clock(from + (half * span) / 2)));
  element("timeline").hidden = !talkers.length;
  element("timeline").classList.toggle("estimated", isEstimated);
}

function makeRow() {
  const row = html("div", "row");
  row.append(Object.assign(html("span", "name"), { dir: "auto" }), html("div", "track"), html("span", "share"));
  return row;
}
