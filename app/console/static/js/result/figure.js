// A result as a chart with error bars. Its caption is drawn in it, and so goes wherever it goes.

import { svg } from "../dom.js";
import { number } from "../format.js";
import { COLOURS, FONT, LINE, fitted, symbol, text, widthOf, wrapped } from "./drawing.js";
import { alongKey, inRows } from "./layouts.js";
import { binStart, distinct, isNumeric, sorted } from "./model.js";
import { plain } from "./rounding.js";

const [MOST_ROWS, MOST_ALONG, FEWEST_ALONG] = [60, 1000, 10];
const MOMENT = /^\[?(\d{4}-\d\d|\d\d:\d\d)/;

/** Whether the key has an order, and so many values that they are best read from left to right. */
function runsAlong(rows, key) {
  const values = distinct(rows, key).filter((value) => value !== null);
  const ordered = (value) => isNumeric(key) || MOMENT.test(value) || !Number.isNaN(binStart(value));
  return values.length >= FEWEST_ALONG && values.every(ordered);
}

/** The second of two keys makes the series, if there are colours enough. */
function plotOf(table, keys, state) {
  const split = state.crossed && distinct(table.rows, keys[1]).length <= COLOURS.length;
  const [naming, second] = split ? [[keys[0]], keys[1]] : [keys, null];
  const [key] = naming;
  const unique = split || distinct(table.rows, key).length === table.rows.length;
  const along = naming.length === 1 && unique && runsAlong(table.rows, key);
  const placed = along
    ? sorted(table.rows, key, 1).filter((row) => row[key.at].value !== null)
    : table.rows;
  const series = second ? distinct(table.rows, second) : [];
  const groups = new Map();
  const points = [];
  for (const row of placed) {
    const identity = split ? row[key.at].value : row;
    if (!groups.has(identity)) {
      if (groups.size === (along ? MOST_ALONG : MOST_ROWS)) continue;
      groups.set(identity, { row, index: groups.size });
    }
    const cell = row[state.measure.at];
    if (cell.value === null) continue;
    points.push({
      cell,
      group: groups.get(identity).index,
      series: second ? series.indexOf(row[second.at].value) : 0,
      name: keys.map(({ at }) => plain(row[at].value)).join(" · "),
    });
  }
  const firsts = [...groups.values()].map(({ row }) => row);
  return {
    ...state,
    points,
    layout: along ? alongKey : inRows,
    groups: firsts.map((row) => naming.map(({ at }) => plain(row[at].value)).join(" · ")),
    numbers: along && isNumeric(key) && firsts.map((row) => row[key.at].value),
    keyName: naming.map(({ name }) => name).join(" · "),
    seriesTitle: second?.name,
    seriesNames: series.map(plain),
    omitted: table.rows.length - points.length,
  };
}

function legend({ seriesTitle, seriesNames }, width) {
  if (!seriesNames.length) return [[], 0];
  const title = fitted(seriesTitle, width / 2);
  let [x, y] = [widthOf(title) + 26, LINE];
  const entries = seriesNames.map((name, series) => {
    const words = fitted(name, width - 30);
    if (x + widthOf(words) + 18 > width) [x, y] = [4, y + LINE];
    const entry = [symbol(series, [x + 6, y - 4]), text(words, x + 17, y)];
    x += widthOf(words) + 34;
    return entry;
  });
  return [[text(title, 4, LINE, "start", { "font-weight": 600 }), entries], y + 8];
}

const caption = ({ points, guarantees, omitted, unchecked }) =>
  [
    points.some(({ cell }) => cell.likely) &&
      "Error bars are likely ranges: calibrated, not guaranteed.",
    guarantees && "Pale bands are the guaranteed intervals.",
    points.some(({ cell }) => cell.weak) && "A hollow mark is too weak to use.",
    unchecked && "These estimates were not checked against the table.",
    omitted > 0 && `Rows of the result that are not drawn: ${number(omitted)}.`,
  ]
    .filter(Boolean)
    .join(" ");

/** Null if there is nothing to draw. */
export function figureOf(table, keys, state, width) {
  const plot = plotOf(table, keys, state);
  if (!plot.points.length) return null;
  const [key, top] = legend(plot, width);
  const [parts, bottom] = plot.layout(plot, width, top);
  const lines = wrapped(caption(plot), width - 8);
  const height = bottom + LINE * lines.length + 8;
  const frame = { width, height, viewBox: `0 0 ${width} ${height}`, color: "#17212b", ...FONT };
  const description = `${state.measure.name} by ${plot.keyName}. The table has the figures.`;
  return svg(
    "svg.figure-of-result",
    { ...frame, role: "img", "aria-label": description.replace(/\p{Cc}/gu, " ") },
    svg("rect.paper", { width, height, fill: "#fff" }),
    key,
    parts,
    lines.map((line, index) =>
      text(line, 4, bottom + LINE * (index + 1), "start", { opacity: 0.75 }),
    ),
  );
}
