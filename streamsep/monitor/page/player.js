// Plays one source. Pieces are queued end to end, a little ahead of the clock.

import { follow } from "./events.js";

const LEAD_SECONDS = 0.15;
const MOST_AHEAD_SECONDS = 1; // beyond this the stream is faster than the speaker, and pieces are skipped

export function bytesOf(base64) {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

export class Player {
  source = null;

  // `source` null is silence.
  play(source) {
    this.stop?.();
    this.stop = null;
    this.#closeContext();
    this.source = source;
    if (source === null) return;
    this.#openContext(this.rate ?? 16000); // during the click, or the browser keeps it muted
    this.stop = follow(`audio/${source}`, (name, text) => name === "audio" && this.#queue(JSON.parse(text)));
  }

  // At the stream's own rate: pieces that are resampled one by one click at the joins.
  #openContext(rate) {
    this.context = new AudioContext({ sampleRate: rate });
    this.next = 0;
  }

  #closeContext() {
    this.context?.close();
    this.context = null;
  }

  #queue({ rate, samples }) {
    if (this.context?.sampleRate !== rate) {
      this.#closeContext();
      this.#openContext(rate);
    }
    const now = Math.ceil(this.context.currentTime * rate);
    if (this.next > now + MOST_AHEAD_SECONDS * rate) return;
    if (this.next <= now) this.next = now + Math.round(LEAD_SECONDS * rate);
    const values = new Float32Array(bytesOf(samples).buffer);
    const buffer = new AudioBuffer({ length: values.length, sampleRate: rate });
    buffer.copyToChannel(values, 0);
    const node = new AudioBufferSourceNode(this.context, { buffer });
    node.connect(this.context.destination);
    node.start(this.next / rate);
    this.next += values.length;
  }
}
