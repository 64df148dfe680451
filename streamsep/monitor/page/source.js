// One source's card. Source 0 is a raw microphone.

import { Needle } from "./compass.js";
import { Spectrogram } from "./spectrogram.js";
import { colourOf, coloured } from "./talkers.js";

const METER_DB = 70;
const SILENCE_DB = -120;

export class Source {
  constructor(number, scale, onClick) {
    const name = number ? `Source ${number}` : "Raw microphone";
    this.card = coloured(document.getElementById("source").content.firstElementChild.cloneNode(true), number);
    this.part("h2").textContent = name;
    this.part("button").setAttribute("aria-label", `Listen to ${name}`);
    this.part("button").onclick = this.part(".plot").onclick = onClick;
    this.spectrogram = new Spectrogram(this.part("canvas"), colourOf(number), scale);
    this.needle = new Needle(number);
  }

  part(selector) {
    return this.card.querySelector(selector);
  }

  show(level, active, azimuth) {
    const hasLevel = Number.isFinite(level) && level > SILENCE_DB;
    this.part(".level").textContent = hasLevel ? `${Math.round(level)} dB`.replace("-", "−") : "–";
    this.part(".meter span").style.width = `${hasLevel ? Math.max(0, 100 + (100 * level) / METER_DB) : 0}%`;
    this.part(".activity").textContent = active === true ? "active" : active === false ? "quiet" : "";
    this.part(".azimuth").textContent = Number.isFinite(azimuth) ? `${Math.round(azimuth)}°` : "";
    this.card.classList.toggle("active", active === true);
    this.needle.point(azimuth, active === true);
  }

  showPlaying(isPlaying) {
    this.card.classList.toggle("playing", isPlaying);
    this.part("button").setAttribute("aria-pressed", isPlaying);
    this.part("button").textContent = isPlaying ? "Stop" : "Listen";
  }

  remove() {
    this.card.remove();
    this.needle.element.remove();
  }
}
