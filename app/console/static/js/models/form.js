// A form that writes a model's SQL, which can then be edited like any other.

import { spellName } from "../ask/sql.js";
import { valuesOf } from "../ask/values.js";
import { el, fill, own } from "../dom.js";
import { button, checkbox, field, select } from "../ui/forms.js";
import { notice } from "../ui/states.js";

const MOST_VALUES = 200;
const HINT =
  "A category is compared with its first value, and a number's effect is for one unit. Edit the " +
  "SQL to add WHERE, or terms such as age / 10 AS decade. Fitting is free, and Tighter narrows the ranges.";

const isNumber = ({ type }) => type === "integer" || type === "number";
const named = (columns) => columns.map(({ name }) => [name, name]);

// An input takes the columns, and gives its fields, its `column()` and its `sql()`.

/** One column. An input with an `alias` may be left out. */
const oneOf = (label, fits, alias) => (columns) => {
  const list = select([...(alias ? [["", "None"]] : []), ...named(columns.filter(fits))]);
  return {
    nodes: field(label, list),
    column: () => list.value,
    sql: () => list.value && spellName(list.value) + (alias ? ` AS ${alias}` : ""),
  };
};

/** Whether a column has one of its values. */
const event = (label) => (columns) => {
  const values = new Map(
    columns.map((column) => [column.name, valuesOf(column).filter(({ literal }) => literal)]),
  );
  const few = columns.filter(({ name }) => values.get(name).length <= MOST_VALUES);
  const list = select(named(few), few.find(({ name }) => values.get(name).length === 2)?.name);
  const value = select([]);
  function offer() {
    const options = (values.get(list.value) ?? []).map(
      ({ label, condition }) => new Option(label, condition),
    );
    fill(value, options).selectedIndex = options.length - 1;
  }
  list.addEventListener("input", offer);
  offer();
  return {
    nodes: [field(label, list), field("Counts if it is", value)],
    column: () => list.value,
    sql: () => value.value,
  };
};

const anyColumn = () => true;
const SURVIVAL = [oneOf("Time", isNumber), event("Event")];

// [title, inputs, what the ticked columns are, whether one is needed]
const MODELS = {
  logistic_regression: ["Logistic regression", [event("Outcome")], "Terms", true],
  linear_regression: ["Linear regression", [oneOf("Outcome", isNumber)], "Terms", true],
  poisson_regression: [
    "Poisson regression",
    [oneOf("Count", isNumber), oneOf("Time at risk", isNumber, "exposure")],
    "Terms",
    true,
  ],
  cox_regression: ["Cox regression", SURVIVAL, "Terms", true],
  kaplan_meier: ["Kaplan-Meier curves", SURVIVAL, "A curve for each", false],
  log_rank: ["Log-rank test", [...SURVIVAL, oneOf("Group", anyColumn)]],
  chi_square: ["Chi-square test", [oneOf("One column", anyColumn), oneOf("Against", anyColumn)]],
};

/** `onWrite(sql)` takes the statement. */
export function modelForm({ name: dataset, schema: { columns, weight } }, onWrite) {
  const kind = select(Object.entries(MODELS).map(([name, [title]]) => [name, title]));
  const [fields, ticks, place] = [el("div.fields"), el("fieldset"), el("div")];
  const kindField = field("Model", kind);
  const ticked = new Set();
  let inputs = [];
  let weighted = Boolean(weight);
  const spare = () =>
    columns
      .map(({ name }) => name)
      .filter((name) => !inputs.some((each) => each.column() === name));

  function showTicks() {
    const [, , title] = MODELS[kind.value];
    const box = (name) =>
      checkbox(own(name), ticked.has(name), (on) => ticked[on ? "add" : "delete"](name));
    fill(ticks, el("legend", title), el("div.actions", spare().map(box))).hidden = !title;
  }
  function showInputs() {
    inputs = MODELS[kind.value][1].map((input) => input(columns));
    while (kindField.nextSibling) kindField.nextSibling.remove();
    fields.append(...inputs.flatMap(({ nodes }) => nodes));
    showTicks();
  }
  function write() {
    const [, , title, needed] = MODELS[kind.value];
    const terms = spare().filter((name) => title && ticked.has(name));
    const lacking = needed && !terms.length;
    fill(place, lacking && notice("info", null, "Tick at least one term."));
    if (lacking) return;
    const items = [...inputs.map((each) => each.sql()), ...terms.map(spellName)].filter(Boolean);
    const from = weighted ? `weighted(${spellName(dataset)})` : spellName(dataset);
    onWrite(`SELECT * FROM ${kind.value}((\n  SELECT ${items.join(", ")}\n  FROM ${from}\n))`);
  }
  fields.append(kindField);
  kind.addEventListener("input", showInputs);
  fields.addEventListener("input", showTicks);

  return el(
    "details",
    // A column may have 50,000 values, so the fields are made on demand.
    { ontoggle: () => inputs.length || showInputs() },
    el("summary", "Regression, survival or a test"),
    el(
      "div.stack",
      fields,
      ticks,
      weight && checkbox("Use the survey weights", weighted, (on) => (weighted = on)),
      place,
      el("div.actions", button("Write the SQL", write), el("p.hint", HINT)),
    ),
  );
}
