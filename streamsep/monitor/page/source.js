// One track's card.

import { element, setText } from "./dom.js";
import { Spectrogram } from "./spectrogram.js";
import { about, coloured } from "./tracks.js";

const METER_DB = 70;

export function makeCard(onClick) {
  const card = element("source").content.firstElementChild.cloneNode(true);
  card.querySelector("button").onclick = card.querySelector(".plot").onclick = onClick;
  return card;
}

export function showCard(card, { level, active, azimuth, speaker, muted }, { isLive, canPlay, isPlaying, isBySpeaker }) {
  const part = (selector) => card.querySelector(selector);
  const look = about(card.key, speaker, isBySpeaker);
  if (card.colour !== look.colour) {
    coloured(card, look).colour = look.colour;
    card.spectrogram = new Spectrogram(part("canvas"), look.colour);
  }
  setText(part("h2"), look.name);
  setText(part(".output"), speaker && isBySpeaker ? `on source ${card.key}` : "");
  part("button").setAttribute("aria-label", `Listen to ${look.name}`);
  const doing = speaker === "" ? "vacant" : muted ? "muted" : active ? "active" : "quiet";
  const hasLevel = level !== undefined;
  setText(part(".level"), hasLevel ? `${Math.round(level)} dB`.replace("-", "−") : "–");
  part(".meter span").style.width = `${hasLevel ? Math.max(0, 100 + (100 * level) / METER_DB) : 0}%`;
  setText(part(".activity"), active === undefined ? "" : !isLive ? "idle" : doing);
  setText(part(".azimuth"), azimuth === undefined ? "" : `${Math.round(azimuth)}°`);
  setText(part(".seconds :last-child"), isLive ? "now" : "last heard");
  setText(part("button"), isPlaying ? "Stop" : "Listen");
  part("button").setAttribute("aria-pressed", isPlaying);
  part("button").setAttribute("aria-disabled", !canPlay); // `disabled` would take the focus away
  card.classList.toggle("active", active === true);
  card.classList.toggle("muted", muted);
  card.classList.toggle("playing", isPlaying);
}
