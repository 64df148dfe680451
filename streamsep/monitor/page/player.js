// Plays one track of one stream. Pieces are queued end to end, a little ahead of the clock.

import { bytesOf, follow } from "./events.js";

const LEAD_SECONDS = 0.15;
const LEAD_BLOCKS = 0.25; // since a block's work takes now more time, and now less
const MOST_AHEAD_SECONDS = 1; // and two blocks; beyond this the stream outruns the speaker, and pieces are skipped

export class Player {
  stream = null;
  track = null;
  latencyMs = 0; // about the length of a block, whose sound comes all at once

  play(stream, track, rate = 16000) {
    this.stop();
    Object.assign(this, { stream, track });
    this.#openContext(rate); // during the click, or the browser keeps it muted
    this.unfollow = follow(`audio/${track}`, (name, text) => {
      const piece = JSON.parse(text);
      if (piece?.stream === stream) this.#queue(piece);
    });
  }

  stop() {
    clearInterval(this.timer);
    this.unfollow?.();
    this.context?.close();
    this.unfollow = this.context = this.track = null;
  }

  // Like `stop`, but what is queued is still heard.
  finish() {
    if (this.track === null) return;
    this.track = null;
    const stopIfDone = () => {
      if (this.next <= this.context.currentTime * this.context.sampleRate) this.stop();
    };
    this.timer = setInterval(stopIfDone, 1000);
  }

  // At the stream's own rate: pieces that are resampled one by one click at the joins.
  #openContext(rate) {
    this.context?.close();
    this.context = new AudioContext({ sampleRate: rate });
    this.next = 0;
  }

  #queue({ rate, samples }) {
    if (this.context.sampleRate !== rate) this.#openContext(rate);
    const now = Math.ceil(this.context.currentTime * rate);
    const block = this.latencyMs / 1000;
    if (this.next > now + (MOST_AHEAD_SECONDS + 2 * block) * rate) return;
    if (this.next <= now) this.next = now + Math.round((LEAD_SECONDS + LEAD_BLOCKS * block) * rate);
    const values = new Float32Array(bytesOf(samples).buffer);
    const buffer = new AudioBuffer({ length: values.length, sampleRate: rate });
    buffer.copyToChannel(values, 0);
    const node = new AudioBufferSourceNode(this.context, { buffer });
    node.connect(this.context.destination);
    node.start(this.next / rate);
    this.next += values.length;
  }
}
