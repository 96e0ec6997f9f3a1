// A result's estimates as a chart with error bars.

import { rowFrame, xyFrame } from "../chart/frames.js";
import { MOST_SERIES, estimate, line, symbol } from "../chart/marks.js";
import { linear, ordinal } from "../chart/scales.js";
import { number } from "../format.js";
import { isGrouped, plain, written } from "./rounding.js";
import { binStart, distinct, isNumeric, isValue, sorted } from "./table.js";

const [MOST_ROWS, MOST_ALONG, FEWEST_ALONG] = [60, 1000, 10];
const MOMENT = /^\[?(\d{4}-\d\d|\d\d:\d\d)/;

export const nameOf = (row, keys) => keys.map(({ at }) => plain(row[at].value)).join(" · ");

/** Whether the key has an order, and so many values that they are best read from left to right. */
function runsAlong(rows, key) {
  const values = distinct(rows, key).filter(isValue);
  const ordered = (value) => isNumeric(key) || MOMENT.test(value) || !Number.isNaN(binStart(value));
  return values.length >= FEWEST_ALONG && values.every(ordered);
}

/** The second of two keys makes the series, if there are colours enough. */
function plotOf({ rows }, keys, { crossed, measure, guarantees, hidesWeak }) {
  const split = crossed && distinct(rows, keys[1]).length <= MOST_SERIES;
  const [naming, second] = split ? [[keys[0]], keys[1]] : [keys, null];
  const [key] = naming;
  const unique = split || distinct(rows, key).length === rows.length;
  const along = naming.length === 1 && unique && runsAlong(rows, key);
  const placed = along ? sorted(rows, key, 1).filter((row) => isValue(row[key.at].value)) : rows;
  const groups = [...Map.groupBy(placed, (row) => (split ? row[key.at].value : row)).values()];
  const shown = groups.slice(0, along ? MOST_ALONG : MOST_ROWS);
  const series = second ? distinct(rows, second) : [];
  function point(row, group) {
    const cell = row[measure.at];
    const { value, margin } = written(cell, measure);
    return {
      group,
      series: second ? series.indexOf(row[second.at].value) : 0,
      value: cell.value,
      bar: cell.likely,
      band: guarantees && cell.interval,
      hollow: cell.weak,
      title: `${nameOf(row, keys)}: ${value} ${margin}`,
    };
  }
  const points = shown.flatMap((members, group) => members.map((row) => point(row, group)));
  const entry = (value, at) => [plain(value), (place) => symbol(at, place)];
  return {
    along,
    measure,
    points: points.filter(({ value, hollow }) => value !== null && !(hidesWeak && hollow)),
    title: naming.map(({ name }) => name).join(" · "),
    names: shown.map(([row]) => nameOf(row, naming)),
    numbers: isNumeric(key) && shown.map(([row]) => row[key.at].value),
    lanes: series.length || 1,
    legend: second ? [[second.name], ...series.map(entry)] : [],
  };
}

/** What a scale must hold. The long bar of a weak estimate would squeeze all the others. */
export function extentOf(points) {
  const steady = points.some(({ hollow }) => !hollow);
  return points.flatMap(({ value, bar, band, hollow }) => [
    value,
    ...((!(steady && hollow) && bar) || []),
    ...(band || []),
  ]);
}

function valueScale({ points, measure }, room) {
  const values = extentOf(points);
  const useGrouping = isGrouped(measure, Math.max(...values));
  return linear(values, room, { useGrouping, whole: measure.type === "integer" });
}

/** A row for each group, which leaves room for long names. */
function inRows(plot, box) {
  const scale = (length) => valueScale(plot, Math.max(length / 80, 2));
  const frame = rowFrame(box, { title: plot.measure.name, scale }, plot);
  const marks = plot.points.map((point) =>
    estimate(point, frame.scale, (value, aside) => [
      frame.x(value),
      frame.y(point.group, point.series) + aside,
    ]),
  );
  return { ...frame, parts: [frame.parts, marks] };
}

/** The groups run from left to right: numbers at their own distances, and others at even ones. */
function alongKey(plot, box) {
  const { points, names, numbers, title } = plot;
  const scale = (length) =>
    numbers
      ? linear(numbers, length / 50, { useGrouping: false, whole: numbers.every(Number.isInteger) })
      : ordinal(names, length);
  const up = { title: plot.measure.name, scale: valueScale(plot, 6) };
  const frame = xyFrame(box, { title, scale }, up);
  const place =
    ({ group }) =>
    (value, aside) => [frame.x(numbers ? numbers[group] : group) + aside, frame.y(value)];
  const lines = [...Map.groupBy(points, ({ series }) => series)].map(([series, own]) => {
    const corners = own.map((point) => place(point)(point.value, 0));
    return line(series, corners, 0.4);
  });
  const size = Math.min(Math.max((frame.right - frame.left) / names.length / 14, 0.4), 1);
  const marks = points.map((point) => estimate({ ...point, size }, up.scale, place(point)));
  return { ...frame, parts: [frame.parts, lines, marks] };
}

/** What a chart of these points, for so many rows, must say besides what its bars are. */
export const caveats = (points, rows) => [
  points.some(({ hollow }) => hollow) && "A hollow mark is too weak to use.",
  rows > points.length && `Rows of the result that are not drawn: ${number(rows - points.length)}.`,
];

/** Null if there is nothing to draw. */
export function estimatesChart(table, keys, state) {
  const plot = isNumeric(state.measure) && plotOf(table, keys, state);
  if (!plot.points?.length) return null;
  return {
    description: `${state.measure.name} by ${plot.title}. The table has the figures.`,
    legend: plot.legend,
    notes: [
      plot.points.some(({ bar }) => bar) &&
        "Error bars are likely ranges: calibrated, not guaranteed.",
      state.guarantees && "Pale bands are the guaranteed intervals.",
      ...caveats(plot.points, table.rows.length),
    ],
    draw: (box) => (plot.along ? alongKey : inRows)(plot, box),
  };
}
