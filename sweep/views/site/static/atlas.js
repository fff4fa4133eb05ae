// The page: the selection, its address, and the data files, which are loaded as they are needed.
"use strict";

const KEPT_FILES = 200; // in memory; the browser's cache has the rest
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowDown: [1, -1], ArrowUp: [1, 1] };

const byId = (id) => document.getElementById(id);
const unbroken = (phrase) => phrase.replaceAll(" = ", "\u00a0=\u00a0");
const loaded = new Map();
const arrived = new Map();
window.sweepAtlas = { receive: (name, content) => arrived.set(name, content) };

function load(name, edition) {
  if (!loaded.has(name)) {
    const file = new Promise((resolve, reject) => {
      const script = element("script");
      script.src = `sweep-data/${name}.js?${edition}`;
      script.onload = script.onerror = () => {
        script.remove();
        if (arrived.has(name)) resolve(arrived.get(name));
        else {
          loaded.delete(name);
          reject(new Error(`Could not load sweep-data/${name}.js. Copy the atlas's whole folder.`));
        }
        arrived.delete(name);
      };
      document.head.append(script);
    });
    loaded.set(name, file);
    if (loaded.size > KEPT_FILES) loaded.delete(loaded.keys().next().value);
  }
  return loaded.get(name);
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

function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
}

// A selection is `at`, an index on each slider; and `further`, if it is a point between the dataset's own.
class Atlas {
  constructor(index) {
    this.index = index;
    this.sliders = index.sliders;
    this.shownAxes = Math.min(2, index.parameterAxes);
    this.regimes = new RegimeView(byId("regimes"), "Regime map", (point) => this.visit(point));
    this.basins = new MapView(byId("basins"), "Basin map");
    this.introduce();
    this.inputs = this.sliders.map((slider, axis) => this.addSlider(slider, axis));
    this.offer(this.regimes, "regimes", this.shownAxes);
    this.offer(this.basins, index.hasCells ? "basins" : "attractors", 0);
    document.addEventListener("keydown", (event) => this.press(event));
    window.addEventListener("hashchange", () => {
      if (location.hash.slice(1) !== this.address()) this.show(this.addressed());
    });
    this.show(this.addressed());
  }

  // The downloads of a map, whose own axes are the first `spanned` sliders.
  offer(view, name, spanned) {
    const { title, fixed, fixedValues, parameterAxes } = this.index;
    const held = (items) => items.slice(spanned, spanned ? parameterAxes : undefined);
    const picture = () => savePicture(view, name, title, [...fixed, ...held(this.phrases(this.shown))].join(", "));
    const data = () => {
      const values = this.values(this.shown);
      const swept = this.sliders.map(({ name, notes }, axis) => [name, notes?.[values[axis].index] ?? values[axis].value]);
      saveTable(name, [...fixedValues, ...held(swept)], view.cells ? view.table() : attractorTable(this.frame.rows));
    };
    view.tools.append(element("span", "", "Download"), button("picture", picture, "picture"), button("data", data, "data"));
  }

  introduce() {
    const { title, model, description, fixed, equations, parameterAxes, hasShares, hasCells } = this.index;
    document.title = byId("title").textContent = title;
    byId("description").textContent = description;
    byId("fixed").textContent = [...(model === title ? [] : [model]), ...fixed].map(unbroken).join(" · ");
    byId("equations").textContent = equations;
    byId("model").hidden = !equations;
    byId("regimes").hidden = !parameterAxes;
    if (!hasCells) byId("basins-title").textContent = "Equilibria and cycles";
    const main = document.querySelector("main");
    main.classList.toggle("single", !parameterAxes);
    main.classList.toggle("no-shares", !hasShares);
    main.hidden = false;
  }

  addSlider(slider, axis) {
    const id = `slider-${axis}`;
    const input = Object.assign(element("input"), { id, type: "range", max: slider.values.length - 1 });
    const output = element("output");
    input.addEventListener("input", () => this.move(axis, Number(input.value)));
    const label = element("label", "", slider.longName && `${slider.longName}, `, element("i", "", slider.label));
    if (slider.unit) label.append(` (${slider.unit})`);
    byId("sliders").append(Object.assign(label, { htmlFor: id }), input, output);
    return { input, output };
  }

  // The selection that the address asks for: a further point that it names, or else on each axis the
  // nearest value or the middle.
  addressed() {
    const given = new URLSearchParams(location.hash.slice(1));
    const wanted = this.sliders.map(({ name }) => parseFloat(given.get(name)));
    const at = this.sliders.map(({ values }, axis) => {
      if (!Number.isFinite(wanted[axis])) return values.length >> 1;
      const gap = (k) => Math.abs(values[k] - wanted[axis]);
      return values.reduce((best, _, k) => (gap(k) < gap(best) ? k : best), 0);
    });
    const isNamed = ({ values }) => values.every((value, axis) => rounded(value, 12) === rounded(wanted[axis], 12));
    return { at, further: this.furtherOf(at).find(isNamed) };
  }

  furtherOf(at) {
    const slice = this.number(at, 2, this.index.parameterAxes);
    return this.index.further.filter((point) => point.slice === slice);
  }

  values({ at, further }) {
    return this.sliders.map(({ values }, axis) => ({ index: at[axis], value: further?.values[axis] ?? values[at[axis]] }));
  }

  texts(selection) {
    const digits = selection.further ? 9 : 6; // a thin region's point needs them all
    return this.values(selection).map(({ index, value }, axis) => this.sliders[axis].notes?.[index] ?? rounded(value, digits));
  }

  phrases(selection) {
    return this.texts(selection).map((text, axis) => {
      const { label, notes } = this.sliders[axis];
      return notes ? text : `${label} = ${text}`;
    });
  }

  address() {
    const pairs = this.values(this.selection).map(({ value }, axis) => [this.sliders[axis].name, rounded(value, 12)]);
    return String(new URLSearchParams(pairs));
  }

  press(event) {
    const [axis, step] = ARROWS[event.key] ?? [];
    const taken = event.target.matches("input") || event.altKey || event.ctrlKey || event.metaKey;
    if (taken || !(axis < this.sliders.length)) return;
    event.preventDefault();
    this.move(axis, clamp(this.selection.at[axis] + step, 0, this.sliders[axis].values.length - 1));
  }

  move(moved, position) {
    const { at, further } = this.selection;
    const isStart = moved >= this.index.parameterAxes;
    this.select({ at: at.map((now, axis) => (axis === moved ? position : now)), further: isStart ? further : undefined });
  }

  visit({ cell, further }) {
    const shown = (further?.near ?? cell).slice(0, this.shownAxes);
    this.select({ at: this.selection.at.map((now, axis) => shown[axis] ?? now), further });
  }

  select(selection) {
    this.show(selection);
    location.replace(`#${this.address()}`);
  }

  // The place of `at` in C order over some of the axes.
  number(at, first, last) {
    return at.slice(first, last).reduce((sum, k, i) => sum * this.sliders[first + i].values.length + k, 0);
  }

  async frameOf({ at, further }) {
    const { edition, bundle, parameterAxes } = this.index;
    if (further) return load(`further-${this.index.further.indexOf(further)}-${this.number(at, parameterAxes)}`, edition);
    const number = this.number(at, 0);
    return (await load(`frames-${Math.floor(number / bundle)}`, edition))[number % bundle];
  }

  async show(selection) {
    this.selection = selection;
    const { at, further } = selection;
    const { edition, parameterAxes, regimePlane, statePlane, complete } = this.index;
    this.texts(selection).forEach((text, axis) => {
      const { input, output } = this.inputs[axis];
      input.value = at[axis];
      input.setAttribute("aria-valuetext", (output.textContent = text));
    });
    try {
      const [frame, map] = await Promise.all([
        this.frameOf(selection),
        parameterAxes && load(`map-${this.number(at, 2, parameterAxes)}`, edition),
      ]);
      const [fates, regions, fine] = await Promise.all([frame, map, map.fine].map((own) => own?.cells && inflate(own.cells)));
      if (selection !== this.selection) return; // a later one has overtaken it
      Object.assign(this, { shown: selection, frame });
      if (map) {
        this.regimes.further = this.furtherOf(at);
        this.regimes.show(regimePlane, map, regions, fine);
        this.regimes.point({ cell: [at[0], parameterAxes > 1 ? at[1] : 0], further });
      }
      this.basins.show(frame.plane ?? statePlane, frame, fates);
      byId("between").hidden = !further;
      byId("outcome").textContent = frame.outcome;
      this.tabulate(frame.rows);
      byId("point").textContent = this.phrases(selection).map(unbroken).join(", ");
      notify(complete ? "" : "This run is unfinished. Its attractors and shares are written at the end.");
    } catch (error) {
      if (selection === this.selection) notify(error.message);
    }
  }

  tabulate(rows) {
    const cells = ({ label, colour, where = [], period = "", share = "" }) => [
      element("td", "", element("div", "name", swatch(colour), label)),
      element("td", "where", where.join("\n")),
      element("td", "number", period),
      element("td", "number share", share),
    ];
    byId("attractors").tBodies[0].replaceChildren(...rows.map((row) => element("tr", "", ...cells(row))));
  }
}

load("index", Date.now()).then(
  (index) => new Atlas(index),
  (error) => notify(error.message),
);
