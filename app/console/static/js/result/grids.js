// A result as a table that sorts, as a cross-tab, or as the figures of its one row.

import { el, own } from "../dom.js";
import { number } from "../format.js";
import { button } from "../ui/forms.js";
import { badge } from "../ui/parts.js";
import { pValue, plain, written } from "./rounding.js";
import { distinct, isNumeric, isValue } from "./table.js";

const MOST_ACROSS = 60;
const LONG_LABEL = 20;
const DIRECTIONS = { 1: "ascending", [-1]: "descending" };

const label = (value) => (isValue(value) ? own(plain(value)) : el("em", plain(value)));
export const weakFlag = ({ weak }) => weak && badge("weak", "warning");

/** A value that is no estimate. */
export function rowHeading(value, { role } = {}) {
  const content = role === "p_value" && value !== null ? own(pValue(value)) : label(value);
  return el(
    "th",
    { scope: "row", class: content.textContent.length > LONG_LABEL && "long" },
    content,
  );
}

/** Two cells, so that estimates line up, and a third for the guarantee. */
function estimateCells(cell, column, { guarantees }) {
  const { value, margin, likely, guaranteed } = written(cell, column);
  const title = `Likely: ${likely ?? "not known"}. Guaranteed: ${guaranteed ?? "nothing"}.`;
  return [
    el("td.figure.estimate", { title, "data-weak": cell.weak }, own(value)),
    el("td.margin", { title }, own(margin), " ", weakFlag(cell)),
    guarantees && el("td.guarantee", own(guaranteed ?? "none")),
  ];
}

/** Two rows: each column's title, and under an estimate's what its cells hold. */
function head(columns, { guarantees }, above) {
  const colspan = guarantees ? 3 : 2;
  const parts = [
    el("th.figure", { scope: "col" }, "estimate"),
    el("th.margin", { scope: "col" }, "likely range"),
    guarantees && el("th.guarantee", { scope: "col" }, "guaranteed"),
  ];
  const title = ({ estimated, content, sort }) =>
    estimated
      ? el("th.measure", { scope: "colgroup", colspan, "aria-sort": sort }, content)
      : el("th", { scope: "col", rowspan: 2, "aria-sort": sort }, content);
  const copies = () => parts.filter(Boolean).map((part) => part.cloneNode(true));
  return el(
    "thead",
    above,
    el("tr", columns.map(title)),
    el("tr.parts", columns.filter(({ estimated }) => estimated).map(copies)),
  );
}

/** It scrolls sideways by itself, for the keyboard too. The rows beyond `most` wait for a click. */
export function sheet(name, header, lines, draw, { most }, change) {
  const more = button("Show more rows", () => change({ most: 4 * most }));
  const table = el(
    "table.result",
    { "aria-label": name },
    header,
    el("tbody", lines.slice(0, most).map(draw)),
  );
  return [
    el("div.sheet", { tabindex: 0 }, table),
    lines.length > most &&
      el(
        "div.actions",
        more,
        el("span.hint", `${number(most)} of ${number(lines.length)} are shown.`),
      ),
  ];
}

export function flatTable({ columns, rows }, state, change) {
  function heading(column) {
    const direction = state.sort?.column === column ? state.sort.direction : 0;
    const first = column.estimated && isNumeric(column) ? -1 : 1;
    const next = direction === -first ? null : { column, direction: -direction || first };
    const content = button(own(column.name), () => change({ sort: next }), "sorter");
    content.dataset.place = `sort-${column.at}`;
    return { estimated: column.estimated, content, sort: DIRECTIONS[direction] };
  }
  const cells = (row) =>
    columns.map((column) =>
      column.estimated
        ? estimateCells(row[column.at], column, state)
        : rowHeading(row[column.at].value, column),
    );
  const draw = (row) => el("tr", cells(row));
  return sheet("Result", head(columns.map(heading), state), rows, draw, state, change);
}

export function pivotTable({ rows }, [down, across], state, change) {
  const { measure, guarantees } = state;
  const all = distinct(rows, across);
  const values = all.slice(0, MOST_ACROSS);
  const lines = new Map(distinct(rows, down).map((value) => [value, new Map()]));
  for (const row of rows) lines.get(row[down.at].value).set(row[across.at].value, row[measure.at]);
  const columns = [
    { content: own(down.name) },
    ...values.map((value) => ({ estimated: true, content: label(value) })),
  ];
  const colspan = values.length * (guarantees ? 3 : 2);
  const title = el(
    "th.across",
    { scope: "colgroup", colspan },
    own(measure.name),
    " by ",
    own(across.name),
  );
  const draw = ([key, line]) =>
    el(
      "tr",
      rowHeading(key),
      values.map((value) => estimateCells(line.get(value) ?? { value: null }, measure, state)),
    );
  return [
    sheet(
      "Pivot",
      head(columns, state, el("tr", el("td"), title)),
      [...lines],
      draw,
      state,
      change,
    ),
    all.length > MOST_ACROSS &&
      el("p.hint", `${MOST_ACROSS} of ${number(all.length)} columns are shown. The CSV has all.`),
  ];
}

export function headlines({ measures, rows: [row] }) {
  function headline(column) {
    const cell = row[column.at];
    const { value, margin, likely, guaranteed } = written(cell, column);
    return el(
      "div.headline",
      el("dt", own(column.name)),
      el(
        "dd",
        el("p", el("strong", own(value)), " ", el("span", own(margin)), " ", weakFlag(cell)),
        margin && el("small", "Likely: ", own(likely)),
        el("small", "Guaranteed: ", own(guaranteed ?? "nothing")),
      ),
    );
  }
  return el("dl.headlines", measures.map(headline));
}
