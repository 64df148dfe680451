// The timeline of who spoke when, with each talker's share, and the transcript.

import { clock, coloured, html } from "./talkers.js";

const LEAST_SECONDS = 30;

const element = (id) => document.getElementById(id);

export function showTimeline({ from, now, talkers }) {
  const span = Math.max(now - from, LEAST_SECONDS);
  const total = talkers.reduce((sum, talker) => sum + talker.seconds, 0);
  const percent = (seconds) => `${(100 * seconds) / span}%`;
  const rows = talkers.map(({ source, seconds, turns }) => {
    const track = html("div", "track");
    for (const [start, end] of turns) {
      const bar = track.appendChild(html("span", "turn"));
      Object.assign(bar.style, { left: percent(start - from), width: percent(end - start) });
      bar.title = `${clock(start)} to ${clock(end)}`;
    }
    const row = coloured(html("div", "row"), source);
    const share = `${Math.round((100 * seconds) / (total || 1))} %`;
    row.append(html("span", "name", `Source ${source}`), track, html("span", "share", share));
    return row;
  });
  element("turns").replaceChildren(...rows);
  element("times").replaceChildren(...[0, 0.5, 1].map((part) => html("span", "", clock(from + part * span))));
  element("timeline").hidden = !rows.length;
}

export function showWords({ lines, note }) {
  const list = element("words");
  const isAtEnd = list.scrollTop + list.clientHeight >= list.scrollHeight - 8;
  const items = lines.map(({ speaker, start, words }) => {
    const number = Number(/^source_([0-9]{1,3})$/.exec(speaker)?.[1] ?? 0);
    const item = coloured(html("li", ""), number);
    const said = Object.assign(html("span", "said", words), { dir: "auto" });
    item.append(html("span", "when", clock(start)), html("span", "name", number ? `Source ${number}` : speaker), said);
    return item;
  });
  list.replaceChildren(...items);
  element("no-words").textContent = note;
  element("transcript").hidden = false;
  if (isAtEnd) list.scrollTop = list.scrollHeight;
}
