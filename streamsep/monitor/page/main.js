// Draws the whole page from the server's snapshot. Whatever comes from the stream is only ever shown as text.

import { showCompass, showSteering } from "./compass.js";
import { arrange, element, html, setText } from "./dom.js";
import { follow } from "./events.js";
import { Player } from "./player.js";
import { makeCard, showCard } from "./source.js";
import { Scroll } from "./spectrogram.js";
import { showTimeline } from "./timeline.js";
import { about, isSource, learnNames } from "./tracks.js";
import { showTranscript } from "./transcript.js";

const PHASES = {
  waiting: "Waiting for a stream",
  connected: "Waiting for a stream",
  live: "Live",
  quiet: "No data",
  unplugged: "Input lost",
  broken: "Stream broke off",
  ended: "Stream ended",
  offline: "Monitor stopped",
};
const GOING_ON = ["live", "quiet", "unplugged"];
const BUSY_LOAD = 0.8;

const player = new Player();
const scroll = new Scroll();
let snapshot = null;

function draw() {
  const { stream, phase, problem, tracks, faults, warnings } = snapshot;
  const { isBySpeaker } = snapshot.conversation;
  learnNames(snapshot);
  const isLive = phase === "live";
  const canPlay = GOING_ON.includes(phase);
  if (!canPlay || player.stream !== stream) player.finish();
  player.latencyMs = snapshot.figures.latency_ms ?? 0;

  setText(element("phase"), problem && !canPlay ? "Cannot receive" : PHASES[phase]);
  element("phase").dataset.phase = phase;
  setText(element("endpoint"), snapshot.endpoint);
  document.body.classList.toggle("stale", !isLive);
  showSentences("problems", "faults", [...(problem ? [problem] : []), ...faults]);
  showSentences("notices", "warnings", warnings);

  const names = Object.keys(tracks).sort((a, b) => about(a).place - about(b).place);
  const sources = names.filter(isSource);
  scroll.aim(stream, snapshot.newest, isLive);
  for (const card of arrange(element("sources"), names, (track) => makeCard(() => listen(track)))) {
    showCard(card, tracks[card.key], { isLive, canPlay, isPlaying: card.key === player.track, isBySpeaker });
    card.spectrogram.show(tracks[card.key].tiles, snapshot.loudest, scroll.shown);
  }
  showCompass(sources, tracks, snapshot.conversation);
  showSteering(snapshot.steering);
  showTimeline(snapshot.conversation);
  showTranscript(snapshot.transcript, stream, isBySpeaker);
  showFigures(snapshot.figures, snapshot.lost);

  const hasNoTalker = snapshot.findsTalkers && !sources.length;
  const hints = {
    empty: phase === "waiting" && !problem,
    "not-begun": phase === "connected" && !problem,
    "no-talker": hasNoTalker && canPlay,
    nobody: stream && !canPlay && (hasNoTalker || !names.length),
    legend: names.length,
    "no-mixture": !tracks.microphone,
    "with-speech": tracks.speech,
    "with-array": snapshot.hasDirections,
    "no-array": !snapshot.hasDirections && sources.length,
  };
  for (const [id, isShown] of Object.entries(hints)) element(id).hidden = !isShown;
}

function listen(track) {
  if (player.track === track) player.stop();
  else if (GOING_ON.includes(snapshot.phase)) player.play(snapshot.stream, track, snapshot.figures.rate);
  draw();
}

function showSentences(card, list, sentences) {
  arrange(element(list), sentences, (sentence) => html("li", "", sentence));
  element(card).hidden = !sentences.length;
}

function showFigures({ load, latency_ms, backlog_ms = 0, dropped_samples, rate, unlearned_blocks, resets }, lost) {
  showFigure("load", 100 * load, " %", load > BUSY_LOAD);
  showFigure("latency", latency_ms + backlog_ms, " ms", false);
  showFigure("dropped", (1000 * dropped_samples) / rate, " ms");
  showFigure("lost", lost);
  showFigure("unlearned", unlearned_blocks);
  showFigure("resets", resets);
}

function showFigure(id, value, unit = "", isAlarming = value > 0) {
  setText(element(id), Number.isFinite(value) ? Math.round(value).toLocaleString("en") + unit : "–");
  element(id).classList.toggle("alarm", isAlarming);
}

// A JSON merge patch: objects are merged, anything else is replaced, and null removes.
function patched(target, patch) {
  if (patch.constructor !== Object) return patch;
  const result = { ...target };
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete result[key];
    else result[key] = patched(result[key], value);
  }
  return result;
}

// The one change that the server cannot send.
function withoutServer({ tracks }) {
  const idle = (active) => (active === undefined ? null : false);
  const patches = Object.entries(tracks).map(([name, { active }]) => [name, { level: null, active: idle(active) }]);
  return { phase: "offline", problem: null, tracks: Object.fromEntries(patches) };
}

follow("events", (name, text) => {
  if (name === "snapshot") snapshot = patched({}, JSON.parse(text));
  else if (snapshot) snapshot = patched(snapshot, name === "error" ? withoutServer(snapshot) : JSON.parse(text));
  if (snapshot) draw();
});

let drawnAt = 0;
requestAnimationFrame(function glide(now) {
  if (scroll.glide((now - drawnAt) / 1000)) {
    for (const card of element("sources").children) card.spectrogram.draw(scroll.shown);
  }
  drawnAt = now;
  requestAnimationFrame(glide);
});
