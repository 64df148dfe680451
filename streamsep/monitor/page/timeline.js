// Who spoke when, with each talker's share.

import { arrange, element, html, setText } from "./dom.js";
import { about, clock, coloured, isSource } from "./tracks.js";

const LEAST_SECONDS = 30;

export function showTimeline({ from, now, talkers, isEstimated }) {
  const span = Math.max(now - from, LEAST_SECONDS);
  const total = talkers.reduce((sum, { track, seconds }) => sum + (isSource(track) ? seconds : 0), 0);
  const percent = (seconds) => `${(100 * seconds) / span}%`;
  arrange(element("turns"), talkers.map((talker) => talker.track), makeRow).forEach((row, index) => {
    const { seconds, turns } = talkers[index];
    const [, track, share] = row.children;
    arrange(track, [...turns.keys()], () => html("span", "turn")).forEach((bar, index) => {
      const [start, end] = turns[index];
      bar.title = `${clock(start)} to ${clock(end)}`;
      Object.assign(bar.style, { left: percent(start - from), width: percent(end - start) });
    });
    const part = `${isEstimated ? "≈ " : ""}${Math.round((100 * seconds) / (total || 1))} %`;
    const time = seconds < 60 ? `${Math.ceil(seconds)} s` : clock(seconds);
    setText(share, isSource(row.key) ? part : time); // unassigned speech overlaps a newcomer's first turn
  });
  [...element("times").children].forEach((label, half) => setText(label, clock(from + (half * span) / 2)));
  element("timeline").hidden = !talkers.length;
  element("timeline").classList.toggle("estimated", isEstimated);
}

function makeRow(track) {
  const row = coloured(html("div", "row"), track);
  row.append(html("span", "name", about(track).name), html("div", "track"), html("span", "share"));
  return row;
}
