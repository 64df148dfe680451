// One track's card.

import { element, setText } from "./dom.js";
import { Spectrogram } from "./spectrogram.js";
import { about, coloured } from "./tracks.js";

const METER_DB = 70;

export function makeCard(track, onClick) {
  const { name, colour } = about(track);
  const card = coloured(element("source").content.firstElementChild.cloneNode(true), track);
  const part = (selector) => card.querySelector(selector);
  part("h2").textContent = name;
  part("button").setAttribute("aria-label", `Listen to ${name}`);
  part("button").onclick = part(".plot").onclick = onClick;
  card.spectrogram = new Spectrogram(part("canvas"), colour);
  return card;
}

export function showCard(card, { level, active, azimuth }, { isLive, canPlay, isPlaying }) {
  const part = (selector) => card.querySelector(selector);
  const hasLevel = level !== undefined;
  setText(part(".level"), hasLevel ? `${Math.round(level)} dB`.replace("-", "−") : "–");
  part(".meter span").style.width = `${hasLevel ? Math.max(0, 100 + (100 * level) / METER_DB) : 0}%`;
  setText(part(".activity"), active === undefined ? "" : !isLive ? "idle" : active ? "active" : "quiet");
  setText(part(".azimuth"), azimuth === undefined ? "" : `${Math.round(azimuth)}°`);
  setText(part(".seconds :last-child"), isLive ? "now" : "last heard");
  setText(part("button"), isPlaying ? "Stop" : "Listen");
  part("button").setAttribute("aria-pressed", isPlaying);
  part("button").setAttribute("aria-disabled", !canPlay); // `disabled` would take the focus away
  card.classList.toggle("active", active === true);
  card.classList.toggle("playing", isPlaying);
}
