// A scrolling spectrogram. Its columns come in tiles and in bursts, and glide into view.

import { bytesOf } from "./events.js";

const ROWS = 128;
const TILE = 16; // columns
const SHOWN = 625; // 10 s of 16 ms columns
const MOST_BEHIND = 375;
const RANGE = 90; // 60 dB, in the server's steps
const BACKGROUND = [9, 12, 17];

// One clock for all tracks, so that they stay aligned. `shown` is the column at the right edge.
export class Scroll {
  aim(stream, newest, isLive) {
    if (stream !== this.stream || !isLive || !(Math.abs(newest - this.shown) < MOST_BEHIND)) this.shown = newest;
    Object.assign(this, { stream, newest });
  }

  glide(seconds) {
    const behind = this.newest - this.shown;
    if (!(behind > 0)) return false;
    this.shown += Math.min(behind, seconds * Math.max(62.5, 3 * behind));
    return true;
  }
}

export class Spectrogram {
  constructor(canvas, colour) {
    Object.assign(canvas, { width: SHOWN, height: ROWS });
    this.view = canvas.getContext("2d");
    this.palette = new Uint32Array(Uint8ClampedArray.from(palette(colour).flat()).buffer);
    this.tiles = new Map();
  }

  // All tracks have the same `loudest`, so that a quiet one looks quiet.
  show(texts, loudest, shown) {
    this.floor = Math.max(loudest - RANGE, 0);
    const decoded = (text, old) => (old?.text === text ? old : { text, bytes: bytesOf(text) });
    this.tiles = new Map(Object.entries(texts).map(([index, text]) => [index, decoded(text, this.tiles.get(index))]));
    this.draw(shown);
  }

  draw(shown) {
    this.view.clearRect(0, 0, SHOWN, ROWS);
    for (const [index, tile] of this.tiles) {
      const left = index * TILE - (Math.round(shown) - SHOWN);
      if (left > -TILE && left < SHOWN) this.view.putImageData(this.#painted(tile), left, 0);
    }
  }

  #painted(tile) {
    if (tile.floor === this.floor) return tile.image;
    tile.floor = this.floor;
    tile.image ??= new ImageData(TILE, ROWS);
    const pixels = new Uint32Array(tile.image.data.buffer);
    for (let column = 0; column < TILE; column++) {
      for (let row = 0; row < ROWS; row++) {
        const shade = Math.min(Math.max(tile.bytes[column * ROWS + row] - this.floor, 0), RANGE);
        pixels[(ROWS - 1 - row) * TILE + column] = this.palette[shade];
      }
    }
    return tile.image;
  }
}

// From the background through the source's colour to white.
function palette(colour) {
  const mix = (from, to, part) => from.map((value, index) => value + (to[index] - value) * part);
  return Array.from({ length: RANGE + 1 }, (_, shade) => {
    const part = shade / RANGE / 0.75;
    return [...(part < 1 ? mix(BACKGROUND, colour, part ** 1.7) : mix(colour, [255, 255, 255], 3 * (part - 1))), 255];
  });
}
