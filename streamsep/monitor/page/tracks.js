// What a track has in every part of the page: a name, a colour and a place; and the notation of times.

const COLOURS = [
  [76, 201, 240], [255, 180, 84], [126, 224, 129], [240, 130, 200],
  [170, 150, 255], [240, 228, 100], [255, 125, 115], [90, 225, 205],
];
// Any other track is a source's number.
const NAMED = {
  microphone: { name: "Raw microphone", colour: [176, 188, 206], place: -2 },
  speech: { name: "All speech", colour: [236, 226, 204], place: -1 },
  unassigned: { name: "Unassigned", colour: [196, 164, 140], place: 1000 },
};

export function about(track) {
  return NAMED[track] ?? { name: `Source ${track}`, colour: COLOURS[(track - 1) % COLOURS.length], place: +track };
}

export const isSource = (track) => !(track in NAMED);

export function coloured(element, track) {
  element.style.setProperty("--colour", `rgb(${about(track).colour})`);
  return element;
}

export function clock(seconds) {
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const minutes = seconds < 3600 ? Math.floor(seconds / 60) : `${Math.floor(seconds / 3600)}:${two(seconds / 60)}`;
  return `${minutes}:${two(seconds)}`;
}
