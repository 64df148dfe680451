// Each source on the compass: a needle for where it is, and a trail for where it has been. Older is nearer the middle.

import { arrange, element } from "./dom.js";
import { coloured } from "./tracks.js";

const NEEDLE_LENGTH = 78;
const [NEWEST_RADIUS, OLDEST_RADIUS] = [64, 12]; // of the trail, which begins where the needle's disc ends

export function showCompass(sources, tracks, talkers) {
  const placed = sources.filter((track) => tracks[track].azimuth !== undefined);
  for (const needle of arrange(element("needles"), placed, makeNeedle)) {
    const { azimuth, active } = tracks[needle.key];
    const [line, trail, disc, label] = needle.children;
    const [x, y] = place(azimuth, NEEDLE_LENGTH);
    needle.classList.toggle("active", active === true);
    set(line, { x2: x, y2: y });
    set(disc, { cx: x, cy: y });
    set(label, { x, y });
    set(trail, { d: (talkers.find((talker) => talker.track === needle.key)?.path ?? []).map(dot).join("") });
  }
}

function makeNeedle(track) {
  const needle = coloured(svg("g", { class: "needle" }), track);
  needle.append(svg("line"), svg("path", { class: "trail" }), svg("circle", { r: 12 }), svg("text"));
  needle.lastChild.textContent = track;
  return needle;
}

// An age is from 0 to 1.
function dot([age, azimuth]) {
  const [x, y] = place(azimuth, NEWEST_RADIUS - age * (NEWEST_RADIUS - OLDEST_RADIUS));
  return `M${x.toFixed(1)} ${y.toFixed(1)}h0`;
}

// Counter-clockwise from +x, which points right.
function place(azimuth, radius) {
  const angle = ((azimuth % 360) * Math.PI) / 180;
  return [radius * Math.cos(angle), -radius * Math.sin(angle)];
}

function svg(name, attributes = {}) {
  return set(document.createElementNS("http://www.w3.org/2000/svg", name), attributes);
}

function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}
