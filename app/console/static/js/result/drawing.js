// The parts of a result's chart. They carry their own colours, so a saved chart needs no style sheet.

import { svg } from "../dom.js";
import { written } from "./rounding.js";

export const FONT = { "font-family": "Arial, Helvetica, sans-serif", "font-size": 13 };
export const LINE = 18;
export const COLOURS = [
  "#1f77b4",
  "#d9600f",
  "#14936f",
  "#b5559b",
  "#94791a",
  "#7d6bd0",
  "#d24a57",
  "#6f7c8a",
];

// Series differ in shape as well as in colour.
const SHAPES = [
  "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0z",
  "m-4-4h8v8h-8z",
  "m0-5l5 9h-10z",
  "m0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z",
];

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
ruler.font = `${FONT["font-size"]}px ${FONT["font-family"]}`;
export const widthOf = (words) => ruler.measureText(words).width;

/** XML has no place for most control characters. */
const legible = (words) => words.toWellFormed().replace(/[\p{Cc}\uFFFE\uFFFF]/gu, " ");

export function fitted(words, room) {
  if (widthOf(words) <= room) return words;
  const letters = [...words].slice(0, 200);
  while (letters.length > 1 && widthOf(`${letters.join("")}…`) > room) letters.pop();
  return `${letters.join("")}…`;
}

export function wrapped(words, room) {
  const lines = [];
  for (const word of words.split(" ")) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && widthOf(longer) <= room) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

export const text = (words, x, y, anchor = "start", more = {}) =>
  svg("text", { x, y, "text-anchor": anchor, fill: "currentColor", ...more }, legible(words));

export const rule = ([x1, y1], [x2, y2], opacity) =>
  svg("line", { x1, y1, x2, y2, stroke: "currentColor", opacity });

/** A linear axis that holds the figures, with about `room` round ticks. `at` gives 0 to 1. */
export function axisFor(figures, room, { grouped = true, whole = false } = {}) {
  let [low, high] = [Math.min(...figures), Math.max(...figures)];
  if (low > 0 && low < high / 2) low = 0;
  if (low === high) [low, high] = [Math.min(low, 0), Math.max(high, 0) || 1];
  const least = Math.max((high - low) / room, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => size >= least) ?? least;
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const options = {
    maximumSignificantDigits: 12,
    useGrouping: grouped,
    notation: step >= 1e5 ? "compact" : "standard",
  };
  const at = (figure) => (figure / step - first) / (last - first || 1);
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step + 0);
  return { at, ticks: ticks.map((tick) => [at(tick), tick.toLocaleString("en-US", options)]) };
}

export const symbol = (series, [x, y], weak, size = 1) =>
  svg(weak ? "path.point.paper" : "path.point", {
    d: `M0 0${SHAPES[series % SHAPES.length]}`,
    transform: `translate(${x} ${y}) scale(${size})`,
    stroke: COLOURS[series],
    "stroke-width": 1.5,
    fill: weak ? "#fff" : COLOURS[series],
  });

/**
 * An estimate with its error bar. `place(share, aside)` is the point so far along the axis, and so
 * many pixels to one side. A bar that runs off the axis has no cap at that end.
 */
export function mark({ cell, series, name }, { measure, guarantees, size = 1 }, axis, place) {
  const { value, likely, interval, weak } = cell;
  const point = (figure, aside = 0) => place(Math.min(Math.max(axis.at(figure), 0), 1), aside);
  const span = (ends) => `M${ends.map((end) => point(end)).join("L")}`;
  const cap = (end) =>
    Math.abs(axis.at(end) - 0.5) > 0.5001
      ? ""
      : `M${point(end, -3.5 * size)}L${point(end, 3.5 * size)}`;
  const stroke = COLOURS[series];
  const words = written(cell, measure);
  return svg(
    "g.mark",
    svg("title", legible(`${name}: ${words.value} ${words.margin}`)),
    guarantees &&
      interval &&
      svg("path.guaranteed", {
        d: span(interval),
        stroke,
        "stroke-width": 9 * size,
        opacity: 0.22,
      }),
    likely &&
      svg("path.likely", {
        d: span(likely) + likely.map(cap).join(""),
        stroke,
        "stroke-width": 1.5,
      }),
    symbol(series, point(value), weak, size),
  );
}
