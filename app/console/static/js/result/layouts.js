// Two ways to lay out a chart, from `top` down. Each gives its parts and where they end.

import { svg } from "../dom.js";
import { COLOURS, LINE, axisFor, fitted, mark, rule, text, widthOf } from "./drawing.js";
import { isGrouped } from "./rounding.js";

const BOLD = { "font-weight": 600 };
const [GRID, AXIS] = [0.13, 0.6];

/** The long bar of a weak estimate would squeeze all the others, so it does not set the scale. */
function valueAxis({ points, measure, guarantees }, room) {
  const steady = points.some(({ cell }) => !cell.weak);
  const figures = points.flatMap(({ cell }) => [
    cell.value,
    ...((!(steady && cell.weak) && cell.likely) || []),
    ...((guarantees && cell.interval) || []),
  ]);
  const grouped = isGrouped(measure, Math.max(...figures));
  return axisFor(figures, room, { grouped, whole: measure.type === "integer" });
}

/** A line for each group, which leaves room for long names. When narrow, a name has its own line. */
export function inRows(plot, width, top) {
  const { groups, points, seriesNames, measure, keyName } = plot;
  const narrow = width < 480;
  const longest = Math.max(...[keyName, ...groups].map(widthOf));
  const left = narrow ? 14 : Math.min(longest + 20, 0.45 * width);
  const right = width - 28;
  const axis = valueAxis(plot, Math.max((right - left) / 80, 2));
  const x = (share) => left + share * (right - left);
  const named = narrow ? LINE : 0;
  const band = named + 12 * Math.max(seriesNames.length, 1) + 14;
  const start = top + LINE + 4;
  const bottom = start + band * groups.length;
  const name = (words, y, more) =>
    narrow
      ? text(fitted(words, right - left), left + 4, y, "start", more)
      : text(fitted(words, left - 16), left - 12, y, "end", more);
  const group = (words, index) => [
    rule([left, start + band * index], [right, start + band * index], GRID),
    name(words, start + band * index + (narrow ? LINE - 2 : band / 2 + 4)),
  ];
  const draw = (point) => {
    const y = start + band * point.group + named + 13 + 12 * point.series;
    return mark(point, plot, axis, (share, aside) => [x(share), y + aside]);
  };
  const parts = [
    name(keyName, top + LINE - 4, BOLD),
    axis.ticks.map(([share, words]) => [
      rule([x(share), start], [x(share), bottom + 4], GRID),
      text(words, x(share), bottom + LINE, "middle"),
    ]),
    groups.map(group),
    rule([left, bottom], [right, bottom], AXIS),
    text(fitted(measure.name, right - left), x(0.5), bottom + 2 * LINE + 4, "middle", BOLD),
    points.map(draw),
  ];
  return [parts, bottom + 2 * LINE + 12];
}

/** Numbers stand at their own distances, and bins or dates at even ones. */
function keyAxis({ groups, numbers }, length) {
  if (numbers) {
    const whole = numbers.every(Number.isInteger);
    const axis = axisFor(numbers, length / 50, { grouped: false, whole });
    return { at: (group) => axis.at(numbers[group]), ticks: axis.ticks };
  }
  const at = (group) => (group + 0.5) / groups.length;
  const every = Math.ceil((groups.length * (Math.max(...groups.map(widthOf)) + 16)) / length);
  const ticks = groups.map((words, group) => [at(group), words]);
  return { at, ticks: ticks.filter((_, group) => group % every === Math.floor(every / 2)) };
}

/** The groups run from left to right, and a line joins each series. */
export function alongKey(plot, width, top) {
  const { points, seriesNames, measure, keyName } = plot;
  const axis = valueAxis(plot, 6);
  const left = Math.max(...axis.ticks.map(([, words]) => widthOf(words))) + 34;
  const [right, start, bottom] = [width - 20, top + 10, top + 320];
  const along = keyAxis(plot, right - left);
  const x = (share) => left + share * (right - left);
  const y = (share) => bottom - share * (bottom - start);
  function line(series) {
    const own = points.filter((point) => point.series === series);
    const corners = own.map(({ group, cell }) => [x(along.at(group)), y(axis.at(cell.value))]);
    const d = `M${corners.sort((a, b) => a[0] - b[0]).join("L")}`;
    return (
      own.length > 1 && svg("path", { d, fill: "none", stroke: COLOURS[series], opacity: 0.4 })
    );
  }
  const size = Math.min(Math.max((right - left) / plot.groups.length / 14, 0.4), 1);
  const draw = (point) =>
    mark(point, { ...plot, size }, axis, (share, aside) => [
      x(along.at(point.group)) + aside,
      y(share),
    ]);
  const upright = { ...BOLD, transform: `translate(13 ${y(0.5)}) rotate(-90)` };
  const parts = [
    axis.ticks.map(([share, words]) => [
      rule([left, y(share)], [right, y(share)], GRID),
      text(words, left - 9, y(share) + 4, "end"),
    ]),
    along.ticks.map(([share, words]) => [
      rule([x(share), bottom], [x(share), bottom + 5], AXIS),
      text(words, x(share), bottom + LINE + 2, "middle"),
    ]),
    rule([left, bottom], [right, bottom], AXIS),
    text(fitted(measure.name, bottom - start), 0, 0, "middle", upright),
    text(fitted(keyName, right - left), x(0.5), bottom + 2 * LINE + 6, "middle", BOLD),
    Array.from({ length: seriesNames.length || 1 }, (_, series) => line(series)),
    points.map(draw),
  ];
  return [parts, bottom + 2 * LINE + 14];
}
