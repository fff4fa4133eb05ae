// The regime map, on which a point is picked: a cell, or a further point in a region that has no cell.
"use strict";

const LEADER = 0.12; // of the frame's width: the length of the line to a thin region
const NUMERAL = 0.03; // likewise, the radius of a numeral
const DIRECTIONS = 16;

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

function least(items, cost) {
  let [best, lowest] = [undefined, Infinity];
  for (const item of items) {
    const own = cost(item);
    if (own < lowest) [best, lowest] = [item, own];
  }
  return best;
}

class RegimeView extends MapView {
  constructor(panel, name, visit) {
    super(panel, name);
    Object.assign(this, { visit, further: [], cursor: element("div", "cursor") });
    this.frame.tabIndex = 0;
  }

  draw() {
    super.draw();
    this.numbered = this.numerals();
    const leaders = graphic("svg", { class: "leaders" });
    this.frame.append(leaders);
    for (const { number, colour, share, tip } of this.numbered) {
      const numeral = styled(element("span", tip ? "numeral led" : "numeral", number), { color: inkOn(colour) });
      this.frame.append(placed(tip ? styled(numeral, { background: colour }) : numeral, share));
      if (!tip) continue;
      const [x1, y1, x2, y2] = [share[0], 1 - share[1], tip[0], 1 - tip[1]].map(percent);
      leaders.append(graphic("line", { x1, y1, x2, y2 }));
    }
    this.drawCursor();
  }

  // A region with no room for its numeral gets a leader line, whose `tip` is on the point to visit.
  numerals() {
    const { sites, fills } = this.picture;
    const all = sites.map(({ number, roomy, x, y }, fill) => {
      const isLed = !roomy && (this.plane[1] || !sites[fill].cell);
      return { number, fill, isLed, colour: fills[fill].colour, share: this.zoom.share([x, y]) };
    });
    const shown = all.filter(({ fill }) => this.zoom.shows([sites[fill].x, sites[fill].y]));
    const taken = [...shown.map(({ share }) => share), ...this.marks().map(([, share]) => share)];
    const tips = shown.filter(({ isLed }) => isLed);
    for (const numeral of tips) {
      const tip = numeral.share;
      const ends = Array.from({ length: DIRECTIONS }, (_, k) => {
        const angle = 2 * Math.PI * (k / DIRECTIONS + 3 / 8);
        return [tip[0] + LEADER * Math.cos(angle), tip[1] + (this.plane[1] ? LEADER : 0.3) * Math.sin(angle)];
      });
      const others = taken.filter((share) => share !== tip);
      const margin = (end) => 2 * Math.min(...end, 1 - end[0], 1 - end[1]);
      const share = least(ends, (end) => -Math.min(LEADER, margin(end), ...others.map((other) => distance(end, other))));
      taken.push(share);
      Object.assign(numeral, { tip, share });
    }
    return shown;
  }

  entry(entry, k) {
    const parts = super.entry(entry);
    const visit = () => {
      this.visit(this.siteOf(k));
      document.querySelector("#basins .map").scrollIntoView({ block: "nearest" });
    };
    return entry.fill ? [button("", visit, ...parts)] : parts;
  }

  siteOf(fill) {
    const { cell, number } = this.picture.sites[fill];
    return cell ? { cell } : { further: this.further.find(({ region }) => region === number) };
  }

  click(event) {
    this.visit(this.locate(event));
  }

  // The nearest point that has the colour under the pointer, so that a click never lands across a curve.
  locate(event) {
    const share = this.zoom.shareAt(event);
    const squashed = ([x, y]) => [x, (y * this.frame.clientHeight) / this.frame.clientWidth];
    const numeral = this.numbered.find((own) => own.tip && distance(squashed(own.share), squashed(share)) < NUMERAL);
    if (numeral) return this.siteOf(numeral.fill);
    const position = this.positionAt(event);
    const [column, row] = cellOf(position, this.raster.counts);
    const fill = this.raster.cells[row * this.raster.counts[0] + column];
    const nearest = super.locate(event);
    if (this.fillOf(nearest) === fill) return nearest;
    const cost = (point) => (this.fillOf(point) === fill ? distance(this.centre(point), position) : Infinity);
    return least(this.allCells(), cost) ?? this.siteOf(fill);
  }

  *allCells() {
    const [width] = this.counts;
    for (let k = 0; k < this.cells.length; k++) yield { cell: [k % width, Math.floor(k / width)] };
  }

  *pointsInView() {
    yield* super.pointsInView();
    yield* this.further.filter(({ place }) => this.zoom.shows(place)).map((further) => ({ further }));
  }

  centre(point) {
    return point.further?.place ?? super.centre(point);
  }

  values(point) {
    return point.further?.values ?? super.values(point);
  }

  fillOf(point) {
    return point.further ? this.picture.sites.findIndex(({ number }) => number === point.further.region) : super.fillOf(point);
  }

  // Marks the selection, and brings it into view.
  point(point) {
    this.selected = point;
    this.focus = this.centre(point);
    if (!this.zoom.shows(this.focus)) this.zoom.scale(1, this.focus, [0.5, 0.5]);
    this.drawCursor();
    const current = this.fillOf(point);
    [...this.legend.children].forEach((entry, k) => entry.classList.toggle("current", k === current));
  }

  // It outlines a cell where the fill is made of cells, and else rings the point.
  drawCursor() {
    if (!this.selected) return;
    const isRing = Boolean(this.selected.further || this.picture.fine || this.zoom.level > 1);
    const [width, height] = this.counts.map((count) => (isRing ? "13px" : percent(1 / count)));
    this.cursor.classList.toggle("ring", isRing);
    this.cursor.hidden = !this.zoom.shows(this.focus);
    this.frame.append(styled(placed(this.cursor, this.zoom.share(this.focus)), { width, height }));
  }
}
