// What a talker has in every part of the page: a colour, a name, and the notation of times.

const COLOURS = [
  [76, 201, 240], [255, 180, 84], [126, 224, 129], [240, 130, 200],
  [170, 150, 255], [240, 228, 100], [255, 125, 115], [90, 225, 205],
];
const MICROPHONE_COLOUR = [176, 188, 206];

// Source 0 is the raw microphone.
export function colourOf(number) {
  return number > 0 ? COLOURS[(number - 1) % COLOURS.length] : MICROPHONE_COLOUR;
}

export function coloured(element, number) {
  element.style.setProperty("--colour", `rgb(${colourOf(number)})`);
  return element;
}

export function clock(seconds) {
  const two = (value) => String(Math.floor(value) % 60).padStart(2, "0");
  const minutes = seconds < 3600 ? Math.floor(seconds / 60) : `${Math.floor(seconds / 3600)}:${two(seconds / 60)}`;
  return `${minutes}:${two(seconds)}`;
}

export function html(name, className, textContent = "") {
  return Object.assign(document.createElement(name), { className, textContent });
}
