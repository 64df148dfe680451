// What a track or a person has in every part of the page: a name, a colour and a place; and the notation of times.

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
const NOBODY = [147, 160, 179];

// With the `speaker` who has it, a source looks like them; an empty one means that it is vacant.
export function about(track, speaker, isBySpeaker) {
  if (!isSource(track)) return NAMED[track];
  return { ...(speaker ? person(speaker, isBySpeaker) : { name: `Source ${track}`, mark: "", colour: NOBODY }), place: +track };
}

// People are called after their sources until someone is on a source of another number. An empty label is nobody's.
export function person(speaker, isBySpeaker) {
  if (!speaker) return NAMED.unassigned;
  const number = /^speaker_([1-9][0-9]{0,8})$/.exec(speaker)?.[1];
  const letters = [...speaker];
  const index = number ? number - 1 : letters.reduce((hash, letter) => (31 * hash + letter.codePointAt(0)) % 65521, 0);
  const name = number ? `${isBySpeaker ? "Speaker" : "Source"} ${number}` : speaker;
  return { name, mark: number ?? letters[0], colour: COLOURS[index % COLOURS.length] };
}

export const isSource = (track) => !(track in NAMED);

export function coloured(element, { colour }) {
  element.style.setProperty("--colour", `rgb(${colour})`);
  return element;
}

export function clock(seconds) {
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const minutes = seconds < 3600 ? Math.floor(seconds / 60) : `${Math.floor(seconds / 3600)}:${two(seconds / 60)}`;
  return `${minutes}:${two(seconds)}`;
}
