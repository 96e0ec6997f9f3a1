// The schema beside the query box. A click adds a column or a value to the query.

import { el, fill, own } from "../dom.js";
import { number } from "../format.js";
import { button } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { describeColumn, valuesOf } from "./values.js";

const MOST_SHOWN = 40;

function valueList(column, editor) {
  const values = valuesOf(column);
  const list = el("div.chips");
  const chip = (value) => button(own(value.label), () => editor.clickValue(column, value), "chip");
  function show(sought) {
    const found = values.filter(({ label }) => label.toLowerCase().includes(sought.toLowerCase()));
    const rest = found.length - MOST_SHOWN;
    fill(
      list,
      found.slice(0, MOST_SHOWN).map(chip),
      rest > 0 && el("p.hint", `and ${number(rest)} more`),
      !found.length && el("p.hint", "No value matches."),
    );
  }
  show("");
  const search = el("input", {
    type: "search",
    placeholder: "Find a value",
    "aria-label": `Find a value of ${column.name}`,
    oninput: () => show(search.value),
  });
  return [values.length > MOST_SHOWN && search, list];
}

function columnItem(column, editor) {
  const values = el("div.values", { hidden: true });
  const toggle = button(describeColumn(column), expand, "expander");
  toggle.ariaExpanded = "false";
  toggle.ariaLabel = `Values of ${column.name}: ${describeColumn(column)}`;
  function expand() {
    // A column may have 50,000 values, so they are listed only on demand.
    if (!values.hasChildNodes()) fill(values, valueList(column, editor));
    values.hidden = !values.hidden;
    toggle.ariaExpanded = String(!values.hidden);
  }
  const insert = button(own(column.name), () => editor.clickName(column), "column");
  const description = column.description && el("p.description", own(column.description));
  return el("li", insert, toggle, description, values);
}

export const columnsPanel = ({ columns, description }, editor) =>
  card(
    "Columns",
    "Choose a name or a value to add it to the query.",
    el(
      "ul.columns",
      description && el("li", el("p.description", own(description))),
      columns.map((column) => columnItem(column, editor)),
    ),
  );
