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

let named = []; // the names on the stream, which take the colours from the last one down
let givenNames = new Map(); // by label, from `transcribe --names`

export function learnNames({ conversation, transcript, stream }) {
  const lines = (transcript?.lines ?? []).filter((line) => line.label && line.stream === stream);
  givenNames = new Map(lines.map((line) => [onStream(line.label), line.speaker]));
  named = conversation.named;
}

// A transcript's label, as the stream has it.
export const onStream = (label) => (label === "unknown" ? "" : label.replace(/^source_(?=[1-9][0-9]*$)/, "speaker_"));

// With the `speaker` who has it, a source looks like them; an empty one means that it is vacant.
export function about(track, speaker, isBySpeaker) {
  if (!isSource(track)) return NAMED[track];
  return { ...(speaker ? person(speaker, isBySpeaker) : { name: `Source ${track}`, mark: "", colour: NOBODY }), place: +track };
}

// People are called after their sources until someone is on a source of another number. An empty label is nobody's.
export function person(speaker, isBySpeaker, given = givenNames.get(speaker)) {
  if (!speaker) return NAMED.unassigned;
  const number = /^speaker_([1-9][0-9]{0,8})$/.exec(speaker)?.[1];
  const place = named.indexOf(speaker) % COLOURS.length;
  const colour = number ? COLOURS[(number - 1) % COLOURS.length] : place < 0 ? NOBODY : COLOURS.at(-1 - place);
  const name = given || (number ? `${isBySpeaker ? "Speaker" : "Source"} ${number}` : speaker);
  return { name, mark: number && !given ? number : [...name][0], colour };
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
