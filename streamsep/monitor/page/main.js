// Follows the server's events. Whatever comes from the stream is checked, and only ever shown as text.

import { showTimeline, showWords } from "./conversation.js";
import { follow } from "./events.js";
import { Player, bytesOf } from "./player.js";
import { Source } from "./source.js";
import { Scale } from "./spectrogram.js";

const PHASES = {
  waiting: "Waiting for a stream",
  live: "Live",
  quiet: "No data",
  unplugged: "Input lost",
  ended: "Stream ended",
  offline: "Monitor stopped",
};
const WARNINGS_SHOWN = 6;
const BUSY_LOAD = 0.8;

const element = (id) => document.getElementById(id);
const list = (value) => (Array.isArray(value) ? value : []);
const sources = new Map();
const player = new Player();
let scale = new Scale();
let state = {};
let status = {};
let talkers = [];

function sourceOf(number) {
  if (!sources.has(number)) {
    sources.set(number, new Source(number, scale, () => listen(player.source === number ? null : number)));
    for (const [, source] of [...sources].sort(([a], [b]) => a - b)) element("sources").append(source.card);
    element("needles").append(sources.get(number).needle.element);
    showSources();
  }
  return sources.get(number);
}

function listen(number) {
  player.play(number);
  showSources();
}

function showSources() {
  const findsTalkers = status.max_sources > 0;
  element("empty").hidden = sources.size > 0 || findsTalkers;
  const hasSources = sources.size > sources.has(0);
  element("no-talker").hidden = hasSources || !findsTalkers;
  element("legend").hidden = !sources.size;
  element("no-mixture").hidden = sources.has(0);
  for (const [number, source] of sources) {
    const level = number ? list(status.levels_db)[number - 1] : list(status.input_levels_db)[0];
    source.show(level, list(status.active)[number - 1], list(status.azimuths_deg)[number - 1]);
    source.showPlaying(number === player.source);
    source.needle.showPath(talkers.find((talker) => talker.source === number)?.path ?? []);
  }
}

function showFigure(id, value, unit = "", isAlarming = value > 0) {
  element(id).textContent = Number.isFinite(value) ? Math.round(value).toLocaleString("en") + unit : "–";
  element(id).classList.toggle("alarm", isAlarming);
}

function show() {
  const phase = state.phase === "live" && status.device === "lost" ? "unplugged" : state.phase;
  if (element("phase").dataset.phase !== phase) element("phase").textContent = PHASES[phase];
  element("phase").dataset.phase = phase;
  element("endpoint").textContent = state.endpoint;
  element("no-array").hidden = Array.isArray(status.azimuths_deg) || !list(status.levels_db).length;
  element("with-array").hidden = !Array.isArray(status.azimuths_deg);
  document.body.classList.toggle("stale", phase !== "live");
  showFigure("load", 100 * (status.load ?? NaN), " %", status.load > BUSY_LOAD);
  showFigure("latency", status.latency_ms + (status.backlog_ms ?? 0), " ms", false);
  showFigure("dropped", (1000 * (status.dropped_samples ?? NaN)) / status.rate, " ms");
  showFigure("lost", state.stream ? state.lost : NaN);
  showFigure("unlearned", status.unlearned_blocks);
  showFigure("resets", status.resets);
  showSources();
}

function warn(sentence) {
  const warnings = element("warnings");
  [...warnings.children].find((item) => item.textContent === sentence)?.remove();
  warnings.prepend(Object.assign(document.createElement("li"), { textContent: sentence }));
  warnings.children[WARNINGS_SHOWN]?.remove();
  element("notices").hidden = false;
}

function beginStream() {
  for (const source of sources.values()) source.remove();
  sources.clear();
  scale = new Scale();
  status = {};
  talkers = [];
  element("timeline").hidden = true;
  element("warnings").replaceChildren();
  element("notices").hidden = true;
}

const handlers = new Map();
const on = (name, handle) => handlers.set(name, handle);
follow("events", (name, text) => handlers.get(name)?.(JSON.parse(text)));
on("state", (next) => {
  if (next.stream !== state.stream) beginStream();
  state = next;
  show();
});
on("status", (next) => {
  status = next;
  player.rate = status.rate;
  list(status.warnings).slice(-WARNINGS_SHOWN).map(String).forEach(warn);
  show();
});
on("conversation", (conversation) => {
  talkers = conversation.talkers;
  showTimeline(conversation);
  showSources();
});
on("words", showWords);
on("columns", ({ source, first, bytes }) => sourceOf(source).spectrogram.add(first, bytesOf(bytes)));
on("error", () => {
  state.phase = "offline";
  show();
});

let drawnAt = 0;
requestAnimationFrame(function draw(now) {
  if (scale.glide((now - drawnAt) / 1000)) for (const source of sources.values()) source.spectrogram.draw();
  drawnAt = now;
  requestAnimationFrame(draw);
});
