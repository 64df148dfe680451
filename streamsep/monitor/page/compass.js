// Each source on the compass: a needle for where it is, and a trail for where it has been. Older is nearer the middle.
// Under them are the zones, and on the rim is the heading.

import { arrange, element, html, setText } from "./dom.js";
import { about, coloured } from "./tracks.js";

const RIM_RADIUS = 92;
const NEEDLE_LENGTH = 78;
const [NEWEST_RADIUS, OLDEST_RADIUS] = [64, 12]; // of the trail, which begins where the needle's disc ends

export function showCompass(sources, tracks, { talkers }) {
  const placed = sources.filter((track) => tracks[track].azimuth !== undefined);
  for (const needle of arrange(element("needles"), placed, makeNeedle)) {
    const { azimuth, active, speaker, muted } = tracks[needle.key];
    const look = about(needle.key, speaker);
    const [line, trail, disc, label] = needle.children;
    const [x, y] = place(azimuth, NEEDLE_LENGTH);
    coloured(needle, look).classList.toggle("active", active === true);
    needle.classList.toggle("muted", muted);
    label.classList.toggle("long", look.mark.length > 2);
    setText(label, look.mark);
    set(line, { x2: x, y2: y });
    set(disc, { cx: x, cy: y });
    set(label, { x, y });
    set(trail, { d: (talkers.find((talker) => talker.speaker === speaker)?.path ?? []).map(dot).join("") });
  }
}

export function showSteering({ listenTo, ignore, heading }) {
  const sentences = [];
  for (const [id, verb, zones] of [["listen-to", "Listening to", listenTo], ["ignore", "Ignoring", ignore]]) {
    arrange(element(id), zones.map(sector), (d) => svg("path", { d }));
    const ranges = zones.map((zone) => zone.map(degrees).join(" to "));
    if (zones.length) sentences.push([id, `${verb} ${ranges.join(", ")}`]);
  }
  set(element("heading"), { transform: `rotate(${-(heading ?? 0)})`, visibility: heading === undefined ? "hidden" : "visible" });
  if (heading !== undefined) sentences.push(["heading", `Heading ${degrees(((heading % 360) + 360) % 360)}`]);
  const items = arrange(element("steering"), sentences.map(([id]) => id), (id) => html("li", id));
  items.forEach((item, index) => setText(item, sentences[index][1]));
}

const degrees = (angle) => `${Math.round(angle)}°`;

// In two arcs, since one cannot be a whole circle.
function sector([from, to]) {
  const width = (((to - from) % 360) + 360) % 360 || 360;
  const [first, ...rest] = [0, 0.5, 1].map((part) => place(from + part * width, RIM_RADIUS).map((x) => x.toFixed(1)));
  return `M0 0L${first}${rest.map((point) => `A${RIM_RADIUS} ${RIM_RADIUS} 0 0 0 ${point}`).join("")}Z`;
}

function makeNeedle() {
  const needle = svg("g", { class: "needle" });
  needle.append(svg("line"), svg("path", { class: "trail" }), svg("circle", { r: 12 }), svg("text"));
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
