// The form's rows: one for each state, parameter and axis of starts. A field's name is its key in the service.
import { element } from "./service.js";

const SCALES = { fixed: "one value", linear: "range", log: "log range" };

function field(key, symbol, words, className = "", control = element("input", { maxLength: 500 })) {
  return element("label", { className }, words, Object.assign(control, { name: key, ariaLabel: `${symbol}: ${words}` }));
}

const row = (symbol, ...fields) => element("div", { className: "row" }, element("b", {}, symbol), element("div", {}, ...fields));
const meaning = (symbol) => field(`meaning.${symbol}`, symbol, "meaning, if you like", "meaning");

function values(key, symbol, scale) {
  const options = Object.entries(SCALES).map(([value, words]) => new Option(words, value, value === scale, value === scale));
  return [
    field(`${key}.scale`, symbol, "takes", "", element("select", {}, ...options)),
    field(`${key}.value`, symbol, "value", "fixed"),
    field(`${key}.start`, symbol, "from", "range"),
    field(`${key}.stop`, symbol, "to", "range"),
    field(`${key}.num`, symbol, "values", "range"),
  ];
}

export function stateRow(state) {
  const angle = field(`angle.${state}`, state, "an angle", "angle", element("input", { type: "checkbox", value: "yes" }));
  angle.prepend(angle.lastChild);
  return row(state, field(`box.${state}.low`, state, "lowest"), field(`box.${state}.high`, state, "highest"), angle, meaning(state));
}

export const parameterRow = (name) => row(name, ...values(`parameter.${name}`, name, "fixed"), meaning(name));

// A map has room for two states.
export const startRow = (state, place) => row(state, ...values(`start.${state}`, state, place < 2 ? "linear" : "fixed"));

export function showChosenFields(form) {
  for (const select of form.querySelectorAll(".row select")) {
    for (const label of select.closest(".row").querySelectorAll(".fixed, .range")) {
      label.hidden = label.matches(".fixed") !== (select.value === "fixed");
    }
  }
}
