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

function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
}

class Atlas {
  constructor(index) {
    this.index = index;
    this.sliders = index.sliders;
    this.regimes = new MapView(byId("regimes"), "Regime map");
    this.basins = new MapView(byId("basins"), "Basin map");
    this.introduce();
    this.inputs = this.sliders.map((slider, axis) => this.addSlider(slider, axis));
    this.regimes.frame.tabIndex = 0;
    this.regimes.frame.addEventListener("click", (event) => {
      const cell = this.regimes.locate(event).slice(0, index.parameterAxes);
      this.select(this.at.map((now, axis) => cell[axis] ?? now));
    });
    document.addEventListener("keydown", (event) => this.press(event));
    window.addEventListener("hashchange", () => {
      if (location.hash.slice(1) !== this.address()) this.show(this.addressed());
    });
    this.show(this.addressed());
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

  // The selection that the address asks for: on each axis the nearest value, or else the middle.
  addressed() {
    const wanted = new URLSearchParams(location.hash.slice(1));
    return this.sliders.map(({ name, values }) => {
      const value = parseFloat(wanted.get(name));
      if (!Number.isFinite(value)) return values.length >> 1;
      const gap = (k) => Math.abs(values[k] - value);
      return values.reduce((best, _, k) => (gap(k) < gap(best) ? k : best), 0);
    });
  }

  address() {
    const pairs = this.sliders.map(({ name, values }, axis) => [name, rounded(values[this.at[axis]], 12)]);
    return String(new URLSearchParams(pairs));
  }

  press(event) {
    const [axis, step] = ARROWS[event.key] ?? [];
    const taken = event.target.matches("input") || event.altKey || event.ctrlKey || event.metaKey;
    if (taken || !(axis < this.sliders.length)) return;
    event.preventDefault();
    this.move(axis, Math.max(0, Math.min(this.sliders[axis].values.length - 1, this.at[axis] + step)));
  }

  move(moved, position) {
    this.select(this.at.map((now, axis) => (axis === moved ? position : now)));
  }

  select(at) {
    this.show(at);
    location.replace(`#${this.address()}`);
  }

  // The selection's place in C order over some of the axes.
  number(first, last) {
    return this.at.slice(first, last).reduce((sum, k, i) => sum * this.sliders[first + i].values.length + k, 0);
  }

  async show(at) {
    this.at = at;
    const { edition, bundle, parameterAxes, regimePlane, statePlane, complete } = this.index;
    const texts = this.sliders.map(({ values, notes }, axis) => notes?.[at[axis]] ?? rounded(values[at[axis]]));
    this.inputs.forEach(({ input, output }, axis) => {
      input.value = at[axis];
      input.setAttribute("aria-valuetext", (output.textContent = texts[axis]));
    });
    const number = this.number(0, at.length);
    try {
      const [frames, map] = await Promise.all([
        load(`frames-${Math.floor(number / bundle)}`, edition),
        parameterAxes && load(`map-${this.number(2, parameterAxes)}`, edition),
      ]);
      const frame = frames[number % bundle];
      const [fates, regions] = await Promise.all([frame, map].map(({ cells }) => cells && inflate(cells)));
      if (at !== this.at) return; // a later selection has overtaken this one
      if (map) {
        this.regimes.show(regimePlane, map, regions);
        this.regimes.point(at[0], parameterAxes > 1 ? at[1] : 0);
      }
      this.basins.show(frame.plane ?? statePlane, frame, fates);
      byId("outcome").textContent = frame.outcome;
      this.tabulate(frame.rows);
      const phrases = this.sliders.map(({ label, notes }, k) => (notes ? texts[k] : `${label} = ${texts[k]}`));
      byId("point").textContent = phrases.map(unbroken).join(", ");
      notify(complete ? "" : "This run is unfinished. Its attractors and shares are written at the end.");
    } catch (error) {
      if (at === this.at) notify(error.message);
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
