// One source on the compass: a needle for where it is, and a trail for where it has been. Older is nearer the middle.

import { coloured } from "./talkers.js";

const NEEDLE_LENGTH = 78;
const [NEWEST_RADIUS, OLDEST_RADIUS] = [64, 12]; // of the trail, which begins where the needle's disc ends

export class Needle {
  constructor(number) {
    this.element = coloured(svg("g", { class: "needle", visibility: "hidden" }), number);
    this.element.append(svg("line"), svg("path", { class: "trail" }), svg("circle", { r: 12 }), svg("text"));
    this.element.lastChild.textContent = number;
  }

  point(azimuth, isActive) {
    const isKnown = Number.isFinite(azimuth);
    this.element.classList.toggle("active", isActive);
    this.element.setAttribute("visibility", isKnown ? "visible" : "hidden");
    if (!isKnown) return;
    const [x, y] = place(azimuth, NEEDLE_LENGTH);
    const [line, , disc, label] = this.element.children;
    set(line, { x2: x, y2: y });
    set(disc, { cx: x, cy: y });
    set(label, { x, y });
  }

  // Each point is [age from 0 to 1, azimuth], and is drawn as a dot.
  showPath(points) {
    const dots = points.map(([age, azimuth]) => place(azimuth, NEWEST_RADIUS - age * (NEWEST_RADIUS - OLDEST_RADIUS)));
    set(this.element.children[1], { d: dots.map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}h0`).join("") });
  }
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
