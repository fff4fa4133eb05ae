// What is on show as files, which are made in the browser: a map as PNG, and its points as CSV.
"use strict";

// In CSS pixels, each of which has SHARPNESS² in the file.
const SHEET = { side: 480, left: 90, top: 60, bottom: 60, gap: 24, sample: 36, legend: 340, row: 17 };
const SHARPNESS = 3;

function save(name, blob) {
  const link = Object.assign(element("a"), { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// As in `sweep export`, text is quoted, and gets an apostrophe where a spreadsheet would run it as a formula.
function csvCell(value) {
  if (typeof value === "number") return String(value);
  return `"${value.replace(/^(\s*[=+\-@＝＋－＠]|[\t\r\n])/, "'$&").replaceAll('"', '""')}"`;
}

// `held` has the name and value of whatever is the same in every row. `table` begins with its header.
function saveTable(name, held, table) {
  const [names, values] = [0, 1].map((k) => held.map((pair) => `${csvCell(pair[k])},`).join(""));
  const text = Array.from(table, (row, k) => `${k ? values : names}${row.map(csvCell).join(",")}\r\n`).join("");
  const byteOrderMark = /[^\x00-\x7f]/.test(text) ? "\ufeff" : ""; // Excel needs it
  save(`${name}.csv`, new Blob([byteOrderMark, text], { type: "text/csv" }));
}

function attractorTable(rows) {
  const cells = ({ label, where = [], period }) => [label, where.join("; "), period ? Number(period) : ""];
  return [["outcome", "where", "period"], ...rows.map(cells)];
}

function savePicture(view, name, title, caption) {
  const sheet = new Sheet(view);
  sheet.drawMap();
  sheet.drawAxes();
  sheet.drawLegend();
  sheet.write(title, SHEET.left, 20, { font: "600 16px", width: sheet.width - SHEET.left - SHEET.gap });
  sheet.write(caption, SHEET.left, 42, { width: sheet.width - SHEET.left - SHEET.gap });
  sheet.canvas.toBlob((blob) => save(`${name}.png`, blob));
}

// A map, its axes and its legend on one canvas.
class Sheet {
  constructor(view) {
    const { side, left, top, bottom, gap, sample, legend, row } = SHEET;
    this.view = view;
    this.canvas = element("canvas");
    this.pen = this.canvas.getContext("2d");
    this.size = [side, view.plane[1] ? side : side / 6];
    this.entries = view.entries().map((entry) => ({ ...entry, rows: this.wrapped(entry.label) }));
    const legendHeight = this.entries.reduce((sum, { rows }) => sum + row * (rows.length + 0.3), 0);
    this.width = left + side + 2 * gap + sample + legend;
    const height = top + Math.max(this.size[1] + bottom, legendHeight + gap);
    Object.assign(this.canvas, { width: SHARPNESS * this.width, height: SHARPNESS * height });
    this.pen.scale(SHARPNESS, SHARPNESS);
    this.pen.fillStyle = "#fff";
    this.pen.fillRect(0, 0, this.width, height);
  }

  wrapped(label) {
    this.pen.font = "13px system-ui, sans-serif";
    return label.split("\n").flatMap((line) =>
      line.split(" ").reduce((rows, word) => {
        const fits = rows.length && this.pen.measureText(`${rows.at(-1)} ${word}`).width <= SHEET.legend;
        return fits ? [...rows.slice(0, -1), `${rows.at(-1)} ${word}`] : [...rows, word];
      }, []),
    );
  }

  pixel([x, y]) {
    return [SHEET.left + x * this.size[0], SHEET.top + (1 - y) * this.size[1]];
  }

  write(text, x, y, { font = "13px", align = "left", colour = INK, width } = {}) {
    Object.assign(this.pen, { font: `${font} system-ui, sans-serif`, textAlign: align, textBaseline: "middle", fillStyle: colour });
    this.pen.fillText(text, x, y, width);
  }

  // An SVG path, under the transform [a, b, c, d, e, f].
  trace(d, transform, { stroke = INK, fill, lineWidth = 1, dashes = [] } = {}) {
    const path = new Path2D();
    path.addPath(new Path2D(d), new DOMMatrix(transform));
    Object.assign(this.pen, { strokeStyle: stroke, fillStyle: fill, lineWidth }).setLineDash(dashes);
    if (fill) this.pen.fill(path);
    this.pen.stroke(path);
  }

  stamp(d, [x, y], look) {
    this.trace(d, [1, 0, 0, 1, x, y], look);
  }

  drawMap() {
    const { view, pen, size } = this;
    const lineLook = (line) => ({ stroke: line.colour, lineWidth: LINE_WIDTH, dashes: dashesOf(line) });
    const [left, bottom, width, height] = view.painted;
    const scale = size.map((length, k) => length / view.zoom.size[k]);
    pen.save();
    pen.rect(SHEET.left, SHEET.top, ...size);
    pen.clip();
    pen.imageSmoothingEnabled = false;
    pen.drawImage(view.canvas, ...this.pixel([left, bottom + height]), width * size[0], height * size[1]);
    const transform = [scale[0], 0, 0, scale[1], ...this.pixel(view.zoom.share([0, 1]))];
    for (const line of view.picture.lines) this.trace(line.path, transform, lineLook(line));
    pen.restore();
    this.stamp(`M0 0h${size[0]}v${size[1]}H0z`, this.pixel([0, 1]));
    for (const [at, share] of view.marks()) this.stamp(markLook(at).d, this.pixel(share), markLook(at));
    for (const { number, colour, share, tip } of view.numerals()) {
      if (tip) this.stamp(`M${this.pixel(share)}L${this.pixel(tip)}`, [0, 0]);
      if (tip) this.stamp("M-10 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0", this.pixel(share), { fill: colour });
      this.write(number, ...this.pixel(share), { align: "center", colour: inkOn(colour) });
    }
  }

  drawAxes() {
    const { view, pen, size } = this;
    for (const [share, text] of view.ticks(0)) {
      const [x, y] = this.pixel([share, 0]);
      this.stamp("M0 0v5", [x, y]);
      this.write(text, x, y + 15, { align: "center" });
    }
    for (const [share, text] of view.ticks(1)) {
      const [x, y] = this.pixel([0, share]);
      this.stamp("M0 0h-5", [x, y]);
      this.write(text, x - 8, y, { align: "right" });
    }
    const look = { font: "15px", align: "center", width: SHEET.side };
    this.write(view.plane[0].label, SHEET.left + size[0] / 2, SHEET.top + size[1] + 40, look);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.write(view.plane[1]?.label ?? "", -SHEET.top - size[1] / 2, 18, look);
    pen.restore();
  }

  drawLegend() {
    const { left, side, gap, top, sample, row, legend } = SHEET;
    const x = left + side + gap;
    let y = top + row / 2;
    for (const { rows, fill, number = "", line, at } of this.entries) {
      if (fill) this.stamp("M0-7h26v14H0z", [x, y], { fill: fill.colour, stroke: "#888" });
      if (fill) this.write(number, x + 13, y, { font: "11px", align: "center", colour: inkOn(fill.colour) });
      if (line) this.stamp("M0 0h26", [x, y], { stroke: line.colour, lineWidth: LINE_WIDTH, dashes: dashesOf(line) });
      if (at) this.stamp(markLook(at).d, [x + 13, y], markLook(at));
      rows.forEach((text, k) => this.write(text, x + sample, y + k * row, { width: legend }));
      y += row * (rows.length + 0.3);
    }
  }
}
