// Elements, marks and lines. Text from the data is only ever set as text.
"use strict";

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function graphic(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function styled(made, style) {
  Object.assign(made.style, style);
  return made;
}

const percent = (fraction) => `${100 * fraction}%`;
const rounded = (value, digits = 6) => String(Number(value.toPrecision(digits)));
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

const INK = "#1a1a1a";
const LINE_WIDTH = 1.6;

function inkOn(colour) {
  const [red, green, blue] = channels(colour);
  return 0.3 * red + 0.59 * green + 0.11 * blue > 128 ? INK : "#fff";
}

const swatch = (colour, number = "") =>
  styled(element("span", "swatch", number), { background: colour, color: inkOn(colour) });

function button(className, action, ...children) {
  return Object.assign(element("button", className, ...children), { type: "button", onclick: action });
}

const CIRCLE = "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0";
const DOT = "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0";
const SQUARE = "M-4-4h8v8h-8z";
const DIAMOND = "M0-5.5l5.5 5.5-5.5 5.5-5.5-5.5z";
// The outline of each mark, and whether it is filled.
const MARKS = {
  "stable node": [SQUARE, true],
  "stable focus": [CIRCLE, true],
  "unstable node": [SQUARE, false],
  "unstable focus": [CIRCLE, false],
  saddle: ["M0-2.4l2.6-2.6 2.4 2.4-2.6 2.6 2.6 2.6-2.4 2.4-2.6-2.6-2.6 2.6-2.4-2.4 2.6-2.6-2.6-2.6 2.4-2.4z", false],
  "non-hyperbolic": [DIAMOND, false],
  "non-hyperbolic attractor": [DIAMOND, true],
  "aperiodic attractor": ["M0-6.5l1.8 4.3 4.6.4-3.5 3 1.1 4.6-4-2.5-4 2.5 1.1-4.6-3.5-3 4.6-.4z", true],
  "Bogdanov–Takens": ["M0 5l5-9h-10z", false],
  cusp: ["M0-6l3.6 6-3.6 6-3.6-6z", false],
  Bautin: ["M0-5l5 9h-10z", false],
};

function markLook({ label, colour = INK }) {
  const [d, filled] = MARKS[label.replace(" (projected)", "")] ?? [DOT, true];
  return { d, fill: filled ? colour : "#fff", stroke: filled ? "#fff" : INK };
}

const mark = (at) => graphic("svg", { class: "mark", viewBox: "-7 -7 14 14" }, graphic("path", markLook(at)));
const dashesOf = (line) => line.dashes.map((length) => LINE_WIDTH * length);
const stroke = (line, d = line.path) =>
  graphic("path", { d, stroke: line.colour, "stroke-dasharray": dashesOf(line).join(" ") || "none" });
