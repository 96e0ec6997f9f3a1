// A model's table, as a journal prints it.

import { el, own } from "../dom.js";
import { rowHeading, sheet, weakFlag } from "../result/grids.js";
import { withInterval, written } from "../result/rounding.js";

function estimateCells(row, { estimateOf, isRatio }) {
  const { value, interval, likely, weak } = estimateOf(row);
  const words = withInterval(value, interval, isRatio);
  return [
    el("td.figure.estimate", { "data-weak": weak }, own(words.value)),
    el("td", own(words.interval), " ", weakFlag({ weak })),
    el("td.likely", own(withInterval(value, likely, isRatio).interval)),
  ];
}

function otherCell(cell, column) {
  if (!column.estimated) return rowHeading(cell.value, column);
  const { value, margin } = written(cell, column);
  return el("td", own(`${value} ${margin}`), " ", weakFlag(cell));
}

export function modelTable({ columns, rows }, model, state, change) {
  const shown = columns.filter(({ role }) => role !== "ci_low" && role !== "ci_high");
  const title = (words, kind) => el("th", { scope: "col", class: kind }, own(words));
  const titles = (column) =>
    column === model.measure
      ? [
          title(model.heading, "figure"),
          title(`${model.confidence} CI`),
          title("likely range", "likely"),
        ]
      : title(column.name);
  const cells = (row) =>
    shown.map((column) =>
      column === model.measure ? estimateCells(row, model) : otherCell(row[column.at], column),
    );
  const header = el("thead", el("tr", shown.map(titles)));
  return sheet("Result", header, rows, (row) => el("tr", cells(row)), state, change);
}
