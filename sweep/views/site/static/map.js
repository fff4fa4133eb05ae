// One map with its axes, readout and legend. Text from the data is only ever set as text.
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
const swatch = (colour) => styled(element("span", "swatch"), { background: colour });

const CIRCLE = "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0";
const DOT = "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0";
const SQUARE = "M-4-4h8v8h-8z";
// The outline of each mark, and whether it is filled.
const MARKS = {
  "stable node": [SQUARE, true],
  "stable focus": [CIRCLE, true],
  "unstable node": [SQUARE, false],
  "unstable focus": [CIRCLE, false],
  saddle: ["M0-2.4l2.6-2.6 2.4 2.4-2.6 2.6 2.6 2.6-2.4 2.4-2.6-2.6-2.6 2.6-2.4-2.4 2.6-2.6-2.6-2.6 2.4-2.4z", false],
  "non-hyperbolic": ["M0-5.5l5.5 5.5-5.5 5.5-5.5-5.5z", false],
  "aperiodic attractor": ["M0-6.5l1.8 4.3 4.6.4-3.5 3 1.1 4.6-4-2.5-4 2.5 1.1-4.6-3.5-3 4.6-.4z", true],
  "Bogdanov–Takens": [CIRCLE, false],
  Bautin: ["M0-5l5 9h-10z", false],
};

function mark({ label, colour = "#1a1a1a" }) {
  const [d, filled] = MARKS[label.replace(" (projected)", "")] ?? [DOT, true];
  const [fill, stroke] = filled ? [colour, "#fff"] : ["#fff", "#1a1a1a"];
  return graphic("svg", { class: "mark", viewBox: "-7 -7 14 14" }, graphic("path", { d, fill, stroke }));
}

function stroke(line, d = line.path) {
  const dashes = line.dashes.map((length) => 1.6 * length).join(" ") || "none";
  return graphic("path", { d, stroke: line.colour, "stroke-dasharray": dashes });
}

// Indices into the fills, row by row from the bottom.
async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const reader = stream.getReader();
  const parts = [];
  for (let part = await reader.read(); !part.done; part = await reader.read()) parts.push(part.value);
  return new Uint16Array(await new Blob(parts).arrayBuffer());
}

class MapView {
  constructor(panel, name) {
    this.canvas = element("canvas");
    this.frame = element("div", "frame");
    this.frame.setAttribute("role", "img");
    this.frame.setAttribute("aria-label", name);
    this.box = element("div", "map", this.frame);
    this.readout = element("p", "readout");
    this.legend = element("ul", "legend");
    this.legend.setAttribute("aria-label", `${name}: legend`);
    this.cursor = element("div", "cursor");
    panel.append(this.box, this.readout, this.legend);
    for (const type of ["pointermove", "pointerdown"]) {
      this.frame.addEventListener(type, (event) => this.report((this.pointer = event)));
    }
    this.frame.addEventListener("pointerleave", (event) => {
      this.pointer = null;
      if (event.pointerType === "mouse") this.readout.textContent = "";
    });
  }

  // `picture` has lines and marks, and fills if it has `cells`.
  show(plane, picture, cells) {
    if (picture === this.picture) return;
    Object.assign(this, { plane, picture, cells });
    [this.width, this.height] = plane.map((axis) => axis?.values.length ?? 1);
    this.box.classList.toggle("strip", !plane[1]);
    this.paint();
    const square = { class: "lines", viewBox: "0 0 1 1", preserveAspectRatio: "none" };
    this.frame.replaceChildren(
      this.canvas,
      graphic("svg", square, ...picture.lines.map((line) => stroke(line))),
      ...picture.marks.map((at) => styled(mark(at), { left: percent(at.x), bottom: percent(at.y) })),
      ...this.lettering(plane[0], "x", "left"),
      ...this.lettering(plane[1], "y", "bottom"),
    );
    this.legend.replaceChildren(...this.entries());
    this.readout.textContent = "";
    if (this.pointer) this.report(this.pointer);
  }

  paint() {
    const { canvas, width, height, cells } = this;
    Object.assign(canvas, { width, height });
    if (!cells) return;
    const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
    const bytes = this.picture.fills.flatMap((fill) => [...channels(fill.colour), 255]);
    const colours = new Uint32Array(Uint8Array.from(bytes).buffer);
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let row = 0; row < height; row++) {
      for (let column = 0; column < width; column++) {
        pixels[(height - 1 - row) * width + column] = colours[cells[row * width + column]];
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  lettering(axis, which, side) {
    if (!axis) return [];
    const tick = ([at, text]) => styled(element("span", `tick ${which}`, text), { [side]: percent(at) });
    return [...axis.ticks.map(tick), element("span", `label ${which}${axis.label === axis.name ? " symbol" : ""}`, axis.label)];
  }

  entries() {
    const { fills = [], lines, marks } = this.picture;
    const samples = new Map();
    for (const line of lines) {
      samples.set(line.label, graphic("svg", { class: "sample" }, stroke(line, "M0 7h26")));
    }
    for (const at of marks) samples.set(at.label, samples.get(at.label) ?? mark(at));
    const named = fills.filter((fill) => fill.label).map((fill) => [fill.label, swatch(fill.colour)]);
    return [...named, ...samples].map(([label, sample]) => {
      const [first, second = ""] = label.split("\n");
      return element("li", "", sample, element("span", "", first, element("small", "", second)));
    });
  }

  // The column and the row under the pointer.
  locate(event) {
    const { left, bottom, width, height } = this.frame.getBoundingClientRect();
    const cell = (fraction, count) => Math.max(0, Math.min(count - 1, Math.floor(fraction * count)));
    return [cell((event.clientX - left) / width, this.width), cell((bottom - event.clientY) / height, this.height)];
  }

  report(event) {
    if (!this.cells) return;
    const cell = this.locate(event);
    const axes = this.plane.filter(Boolean);
    const place = axes.map((axis, k) => `${axis.name} = ${rounded(axis.values[cell[k]])}`).join(", ");
    const { label } = this.picture.fills[this.cells[cell[1] * this.width + cell[0]]];
    this.readout.textContent = `${place}: ${label.replace("\n", " ") || "no start here"}`;
  }

  point(column, row) {
    const { width, height } = this;
    const size = { width: percent(1 / width), height: percent(1 / height) };
    const centre = { left: percent((column + 0.5) / width), bottom: percent((row + 0.5) / height) };
    this.frame.append(styled(this.cursor, { ...size, ...centre }));
    const current = this.cells[row * width + column];
    [...this.legend.children].forEach((entry, k) => entry.classList.toggle("current", k === current));
  }
}
