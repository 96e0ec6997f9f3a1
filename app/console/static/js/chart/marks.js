// What is drawn for the data. Marks carry their own colours, so a saved chart needs no style sheet.

import { svg } from "../dom.js";
import { legible } from "./text.js";

const COLOURS = "#1f77b4 #d9600f #14936f #b5559b #94791a #7d6bd0 #d24a57 #6f7c8a".split(" ");
export const MOST_SERIES = COLOURS.length;

// Series differ in shape and dash as well as in colour.
const SHAPES = [
  "m-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0z",
  "m-4-4h8v8h-8z",
  "m0-5l5 9h-10z",
  "m0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z",
];
const DASHES = ["none", "8 4", "2 3", "8 3 2 3"];

const path = (points) => `M${points.join("L")}`;

export const rule = (from, to, opacity = 0.6) =>
  svg("path.rule", { d: path([from, to]), stroke: "currentColor", opacity });

export const symbol = (series, [x, y], { hollow = false, size = 1 } = {}) =>
  svg(hollow ? "path.point.paper" : "path.point", {
    d: `M0 0${SHAPES[series % SHAPES.length]}`,
    transform: `translate(${x} ${y}) scale(${size})`,
    stroke: COLOURS[series],
    "stroke-width": 1.5,
    fill: hollow ? "#fff" : COLOURS[series],
  });

export const line = (series, points, opacity = 1) =>
  svg("path.line", {
    d: path(points),
    fill: "none",
    stroke: COLOURS[series],
    "stroke-width": 2,
    "stroke-dasharray": DASHES[series % DASHES.length],
    opacity,
  });

/** A stretch of a series' line, for a legend. */
export const lineSample =
  (series) =>
  ([x, y]) =>
    line(series, [
      [x - 12, y],
      [x + 12, y],
    ]);

/** The space between two lines. */
export const area = (series, upper, lower) =>
  svg("path.area", {
    d: `${path([...upper, ...lower.toReversed()])}Z`,
    fill: COLOURS[series],
    opacity: 0.15,
  });

/** The corners of a line that stays level from each point until the next. */
export const steps = (points) =>
  points.flatMap(([x, y], index) => [
    [x, points[index - 1]?.[1] ?? y],
    [x, y],
  ]);

/**
 * A value with its error `bar`, over a pale `band`. `place(value, aside)` is the point for a value,
 * so many pixels to one side. A bar that runs off the `scale` has no cap at that end.
 */
export function estimate({ series, value, bar, band, hollow, title, size = 1 }, scale, place) {
  const span = (ends) => path(ends.map((end) => place(end, 0)));
  const cap = (end) =>
    Math.abs(scale.at(end) - 0.5) > 0.5001
      ? ""
      : path([place(end, -3.5 * size), place(end, 3.5 * size)]);
  const stroke = COLOURS[series];
  return svg(
    "g.mark",
    svg("title", legible(title)),
    band && svg("path.band", { d: span(band), stroke, "stroke-width": 9 * size, opacity: 0.22 }),
    bar &&
      svg("path.bar", {
        d: span(bar) + bar.map(cap).join(""),
        stroke,
        "stroke-width": 1.5,
        opacity: hollow && 0.4,
      }),
    symbol(series, place(value, 0), { hollow, size }),
  );
}
