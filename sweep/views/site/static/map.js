// One map with its axes, readout and legend.
"use strict";

const MARK_MARGIN = 0.03; // of the frame: an equilibrium just outside the starts is still drawn

const placed = (made, [x, y]) => styled(made, { left: percent(x), bottom: percent(y) });
const cellOf = (position, counts) => position.map((own, k) => clamp(Math.floor(own * counts[k]), 0, counts[k] - 1));

class MapView {
  constructor(panel, name) {
    this.canvas = element("canvas");
    this.frame = element("div", "frame");
    this.frame.setAttribute("role", "img");
    this.frame.setAttribute("aria-label", name);
    this.zoom = new Zoom(this.frame, () => this.focus, () => this.draw());
    this.box = element("div", "map", this.frame);
    this.tools = element("div", "tools", ...this.zoom.buttons);
    this.readout = element("p", "readout");
    this.legend = element("ul", "legend");
    this.legend.setAttribute("aria-label", `${name}: legend`);
    panel.append(this.box, this.tools, this.readout, this.legend);
    for (const type of ["pointermove", "pointerdown"]) {
      this.frame.addEventListener(type, (event) => this.report((this.pointer = event)));
    }
    this.frame.addEventListener("pointerleave", (event) => {
      this.pointer = null;
      if (event.pointerType === "mouse") this.readout.textContent = "";
    });
    this.frame.addEventListener("click", (event) => this.zoom.hasDragged || this.click(event));
  }

  // `picture` has lines and marks, and fills if it has `cells`. `fine` is a closer raster of the same fills.
  show(plane, picture, cells, fine) {
    if (picture === this.picture) return;
    this.counts = plane.map((axis) => axis?.values.length ?? 1);
    const margin = this.counts.map((count) => (fine ? 0.5 / count : 0)); // the curves end at the outer points
    const extent = JSON.stringify([margin, plane.map((axis) => axis?.ends)]);
    if (extent !== this.extent) this.zoom.reset(!plane[1], margin);
    Object.assign(this, { plane, picture, cells, extent });
    this.raster = fine ? { cells: fine, counts: [picture.fine.width, picture.fine.height] } : { cells, counts: this.counts };
    this.box.classList.toggle("strip", !plane[1]);
    this.draw();
    this.legend.replaceChildren(...this.entries().map((entry, k) => element("li", "", ...this.entry(entry, k))));
    this.readout.textContent = "";
    if (this.pointer) this.report(this.pointer);
  }

  draw() {
    const { corner, size } = this.zoom;
    const viewBox = [corner[0], 1 - corner[1] - size[1], ...size].join(" ");
    const lines = graphic("svg", { class: "lines", viewBox, preserveAspectRatio: "none" });
    lines.append(...this.picture.lines.map((line) => stroke(line)));
    this.paint();
    this.frame.replaceChildren(
      element("div", "window", this.canvas, lines),
      ...this.marks().map(([at, share]) => placed(mark(at), share)),
      ...this.lettering(0, "x", "left"),
      ...this.lettering(1, "y", "bottom"),
    );
  }

  // The canvas holds the cells in view, a pixel each. `this.painted` is its corner and size in the frame.
  paint() {
    const { canvas, zoom } = this;
    const { cells, counts } = this.raster;
    const first = cellOf(zoom.corner, counts);
    const [width, height] = cellOf(zoom.position([1, 1]), counts).map((last, k) => last + 1 - first[k]);
    const size = [width, height].map((count, k) => count / counts[k] / zoom.size[k]);
    this.painted = [...zoom.share(first.map((own, k) => own / counts[k])), ...size];
    Object.assign(canvas, { width, height });
    styled(placed(canvas, this.painted), { width: percent(size[0]), height: percent(size[1]) });
    if (!cells) return;
    const bytes = this.picture.fills.flatMap((fill) => [...channels(fill.colour), 255]);
    const colours = new Uint32Array(Uint8Array.from(bytes).buffer);
    const image = new ImageData(width, height);
    const pixels = new Uint32Array(image.data.buffer);
    for (let row = 0; row < height; row++) {
      const start = (first[1] + row) * counts[0] + first[0];
      for (let column = 0; column < width; column++) {
        pixels[(height - 1 - row) * width + column] = colours[cells[start + column]];
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  }

  // Those in view, each with its place in the frame.
  marks() {
    const shown = this.picture.marks.filter(({ x, y }) => this.zoom.shows([x, y], MARK_MARGIN));
    return shown.map((at) => [at, this.zoom.share([at.x, at.y])]);
  }

  numerals() {
    return [];
  }

  ticks(k) {
    const { corner, size } = this.zoom;
    return this.plane[k] ? ticksOf(this.plane[k], corner[k], corner[k] + size[k]) : [];
  }

  lettering(k, which, side) {
    const axis = this.plane[k];
    if (!axis) return [];
    const tick = ([at, text]) => styled(element("span", `tick ${which}`, text), { [side]: percent(at) });
    const label = element("span", `label ${which}${axis.label === axis.name ? " symbol" : ""}`, axis.label);
    return [...this.ticks(k).map(tick), label];
  }

  // The legend: each entry has a label, and a fill, a line or a mark.
  entries() {
    const { fills = [], sites = [], lines, marks } = this.picture;
    const samples = new Map(lines.map((line) => [line.label, { label: line.label, line }]));
    for (const at of marks) if (!samples.has(at.label)) samples.set(at.label, { label: at.label, at });
    const areas = fills.map((fill, k) => ({ label: fill.label, fill, number: sites[k]?.number }));
    return [...areas.filter(({ label }) => label), ...samples.values()];
  }

  entry({ label, fill, number, line, at }) {
    const [first, second = ""] = label.split("\n");
    const drawn = line ? graphic("svg", { class: "sample" }, stroke(line, "M0 7h26")) : at && mark(at);
    return [drawn ?? swatch(fill.colour, number), element("span", "", first, element("small", "", second))];
  }

  positionAt(event) {
    return this.zoom.position(this.zoom.shareAt(event));
  }

  click(event) {
    this.focus = this.positionAt(event);
  }

  // A point is a cell, as its column and row.
  locate(event) {
    return { cell: cellOf(this.positionAt(event), this.counts) };
  }

  centre({ cell }) {
    return cell.map((own, k) => (own + 0.5) / this.counts[k]);
  }

  values({ cell }) {
    return this.plane.filter(Boolean).map((axis, k) => axis.values[cell[k]]);
  }

  // Its index among the fills.
  fillOf({ cell }) {
    return this.cells[cell[1] * this.counts[0] + cell[0]];
  }

  meaning(point) {
    return this.picture.fills[this.fillOf(point)].label.replace("\n", " ");
  }

  report(event) {
    if (!this.cells) return;
    const point = this.locate(event);
    const place = this.values(point).map((value, k) => `${this.plane[k].name} = ${rounded(value)}`);
    this.readout.textContent = `${place.join(", ")}: ${this.meaning(point) || "no start here"}`;
  }

  *pointsInView() {
    const [first, last] = [0, 1].map((end) => cellOf(this.zoom.position([end, end]), this.counts));
    for (let column = first[0]; column <= last[0]; column++) {
      for (let row = first[1]; row <= last[1]; row++) yield { cell: [column, row] };
    }
  }

  // The header, and a row for each point in view.
  *table() {
    const suffix = this.picture.scattered ? " (centre of the cell)" : "";
    yield [...this.plane.filter(Boolean).map(({ name }) => name + suffix), "outcome"];
    for (const point of this.pointsInView()) {
      const meaning = this.meaning(point);
      if (meaning) yield [...this.values(point), meaning];
    }
  }
}
