// A quote's margins, now and after the purchase, for each estimate of the result.

import { el, own } from "../dom.js";
import { number } from "../format.js";
import { modelOf } from "../models/reading.js";
import { rowHeading } from "../result/grids.js";
import { plusMinus } from "../result/rounding.js";
import { tableOf } from "../result/table.js";

const MOST_LINES = 12;
const FACTOR = "The likely range runs from the ratio divided by this factor to the ratio times it.";
const PREDICTED = "The margins after buying are predictions, and the estimates will move.";

/** A ratio's margin is that of its logarithm. */
function factor(half) {
  const places = half < 0.05 ? 3 : half < 2 ? 2 : 0;
  return half > 7 ? "×/÷ over 1,000" : `×/÷ ${Math.exp(half).toFixed(places)}`;
}

/** Null if nothing in the result has a margin, as a test has none. */
export function marginsTable({ result, now, after }, schema) {
  const table = tableOf(result, schema);
  const model = modelOf(result, table);
  const keys = model ? [...model.labels, model.roles.time].filter(Boolean) : table.keys;
  const lines = table.rows.map((_, line) => line).filter((line) => now[line].some(Boolean));
  const measures = table.measures.filter(({ at }) => lines.some((line) => now[line][at]));
  if (!measures.length) return null;

  const isRatio = (column) => column === model?.measure && model.isRatio;
  const title = (words, attributes) => el("th", { scope: "col", ...attributes }, own(words));
  const heading = (column) =>
    title(isRatio(column) ? model.heading : column.name, { class: "measure", colspan: 2 });
  const cell = (selector, half, column) =>
    el(selector, half === null ? "–" : (isRatio(column) ? factor : plusMinus)(half));
  const draw = (line) =>
    el(
      "tr",
      keys.map((key) => rowHeading(table.rows[line][key.at].value)),
      measures.map((column) => [
        cell("td.figure", now[line][column.at], column),
        cell("td.figure.estimate", after[line][column.at], column),
      ]),
    );
  // A long result is shown by lines spread evenly through it.
  const step = Math.ceil(lines.length / MOST_LINES);
  const shown = lines.filter((_, at) => at % step === 0);
  const head = el(
    "thead",
    el(
      "tr",
      keys.map(({ name }) => title(name, { rowspan: 2 })),
      measures.map(heading),
    ),
    el(
      "tr.parts",
      measures.map(() => ["now", "after"].map((words) => title(words, { class: "figure" }))),
    ),
  );
  const notes = [
    step > 1 && `${shown.length} of ${number(lines.length)} lines are shown.`,
    measures.some(isRatio) && FACTOR,
    PREDICTED,
  ];
  return [
    el(
      "div.sheet",
      { tabindex: 0 },
      el("table.result", { "aria-label": "Margins" }, head, el("tbody", shown.map(draw))),
    ),
    el("p.hint", notes.filter(Boolean).join(" ")),
  ];
}
