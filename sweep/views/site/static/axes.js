// An axis has cells of equal size, whatever its values. A position runs from 0 to 1 across them.
"use strict";

const MOST_TICKS = 6; // what a phone has room for
const TICK_WIDTH = 0.025; // of the map, for each character

function interpolate(value, from, to) {
  let [low, high] = [0, from.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (from[middle] <= value) low = middle;
    else high = middle;
  }
  return to[low] + ((value - from[low]) / (from[high] - from[low] || 1)) * (to[high] - to[low]);
}

function evenValues(low, high) {
  const least = (high - low) / MOST_TICKS;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  return Array.from({ length: MOST_TICKS + 1 }, (_, k) => (Math.ceil(low / step - 1e-6) + k) * step);
}

function decades(low, high) {
  const first = Math.floor(Math.log10(low));
  const powers = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, k) => 10 ** (first + k));
  return high < 300 * low ? powers.flatMap((power) => [power, 3 * power]) : powers;
}

// The ticks between two positions, each as its share of the way and its text.
function ticksOf({ values, ends, log }, from, to) {
  const [forth, back] = log ? [Math.log, Math.exp] : [Number, Number];
  const knots = [ends[0], ...values, ends[1]].map(forth);
  const places = [0, ...values.map((_, k) => (k + 0.5) / values.length), 1];
  const [low, high] = [from, to].map((place) => back(interpolate(place, places, knots)));
  const isShown = (value) => Math.abs(value - (low + high) / 2) <= 0.500001 * (high - low) && !(log && value < 0.999 * low);
  const isCoarse = values.length <= MOST_TICKS && values.filter(isShown).length > 1;
  const candidates = isCoarse ? values : log && high > 10 * low ? decades(low, high) : evenValues(low, high);
  const ticks = [];
  for (const value of candidates.filter(isShown)) {
    const share = (interpolate(forth(value), knots, places) - from) / (to - from);
    const short = Number(value.toPrecision(isCoarse ? 6 : 12));
    const isExtreme = short && (Math.abs(short) < 1e-4 || Math.abs(short) >= 1e6);
    const text = (isExtreme ? short.toExponential().replace("+", "") : String(short)).replace(/^-/, "−");
    if (!ticks.length || share - ticks.at(-1)[0] > TICK_WIDTH * Math.max(3, text.length)) ticks.push([share, text]);
  }
  return ticks;
}
