// The two frames that marks are drawn in. Each fills a `box`, {width, top}, and gives its `parts`,
// where they `end`, and `x` and `y`, which place a value. One that is off a scale stops at its end.

import { rule } from "./marks.js";
import { BOLD, LINE, text, widthOf, wrapped } from "./text.js";

const GRID = 0.13;
const [HEIGHT, LANE] = [300, 12];

const placer = (scale, from, to) => (value) =>
  from + Math.min(Math.max(scale.at(value), 0), 1) * (to - from);

/** `across` is {title, scale(length)}. Its ticks rise to `top`, where they make a grid. */
function horizontalAxis(across, left, right, top, bottom) {
  const scale = across.scale(right - left);
  const x = placer(scale, left, right);
  const title = wrapped(across.title, right - left);
  const parts = [
    scale.ticks.map(([value, label]) => [
      rule([x(value), top], [x(value), bottom + 5], GRID),
      text([label], x(value), bottom + 7, "middle"),
    ]),
    rule([left, bottom], [right, bottom]),
    text(title, (left + right) / 2, bottom + LINE + 10, "middle", BOLD),
  ];
  return { scale, x, left, right, top, bottom, parts, end: bottom + LINE * title.length + 36 };
}

/** Two axes. `up` is {title, scale}. */
export function xyFrame({ width, top: start }, across, up) {
  const title = wrapped(up.title, width - 8);
  const top = start + LINE * title.length + 14;
  const left = Math.max(...up.scale.ticks.map(([, label]) => widthOf(label))) + 14;
  const axis = horizontalAxis(across, left, width - 26, top, top + HEIGHT);
  const y = placer(up.scale, axis.bottom, top);
  const levels = up.scale.ticks.map(([value, label]) => [
    rule([left, y(value)], [axis.right, y(value)], GRID),
    text([label], left - 9, y(value) - LINE / 2, "end"),
  ]);
  return { ...axis, y, parts: [text(title, 4, start, "start", BOLD), levels, axis.parts] };
}

/**
 * A row for each of `names`, with so many `lanes`: `y(row, lane)`. A name stands beside its row, or
 * above it if the box is narrow.
 */
export function rowFrame({ width, top: start }, across, { title, names, lanes = 1 }) {
  const narrow = width < 480;
  const longest = Math.max(...[title, ...names].map(widthOf));
  const [left, right] = [narrow ? 14 : Math.min(longest + 20, 0.45 * width), width - 28];
  const linesOf = (name) => wrapped(name, narrow ? right - left : left - 16);
  const label = (lines, y, more) =>
    narrow ? text(lines, left + 4, y, "start", more) : text(lines, left - 12, y, "end", more);
  const top = start + LINE * linesOf(title).length + 4;
  const marks = LANE * lanes + 14;
  let bottom = top;
  const rows = names.map(linesOf).map((lines) => {
    const [from, words] = [bottom, LINE * lines.length];
    const height = narrow ? words + marks : Math.max(words + 8, marks);
    bottom += height;
    const parts = [
      rule([left, from], [right, from], GRID),
      label(lines, from + (narrow ? 3 : (height - words) / 2)),
    ];
    return { parts, middle: bottom - (narrow ? marks : height) / 2 };
  });
  const axis = horizontalAxis(across, left, right, top, bottom);
  return {
    ...axis,
    y: (row, lane = 0) => rows[row].middle + LANE * (lane - (lanes - 1) / 2),
    parts: [axis.parts, label(linesOf(title), start, BOLD), rows.map(({ parts }) => parts)],
  };
}
