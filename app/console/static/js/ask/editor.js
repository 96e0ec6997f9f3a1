// The query box, with a condition's grouping or a statement's parameters.

import { parseExactly } from "../api.js";
import { el, fill } from "../dom.js";
import { checkbox, field, select } from "../ui/forms.js";
import { masked } from "./clauses.js";
import { clickName, clickValue } from "./clicks.js";
import { counting, isStatement, partsOf } from "./sql.js";

const PLACEHOLDER = /\?|\$\d|(?<!:):[a-z_]/i;
const PARAMETERS = 'As JSON: [30, "F"] for ? or $1, and {"age": 30} for :age.';

/** One list for each grouped column, and an empty one to add another. */
function groupPicker(columns) {
  const node = el("div.inline");
  const choices = [["", "None"], ...columns.map(({ name }) => [name, name])];
  const lists = () => [...node.querySelectorAll("select")];
  const add = (name) =>
    node.append(field(lists().length ? "Then by" : "Group by", select(choices, name)));
  node.addEventListener("input", () => lists().at(-1).value && add());
  return {
    node,
    names: () => [...new Set(lists().map(({ value }) => value))].filter(Boolean),
    set(names) {
      fill(node);
      [...names, ""].forEach(add);
    },
  };
}

/** Text that is no JSON gives no parameters, and keeps the form from being sent. */
function parameterField() {
  const input = el("input.code", { autocomplete: "off", spellcheck: "false" });
  const node = field("Parameters", input, PARAMETERS);
  return {
    node,
    set: (params) => (input.value = JSON.stringify(params) ?? ""),
    value() {
      input.setCustomValidity("");
      try {
        return node.hidden || !input.value.trim() ? undefined : parseExactly(input.value);
      } catch {
        input.setCustomValidity(PARAMETERS);
      }
    },
  };
}

export function createEditor(dataset) {
  const box = el("textarea.code", { rows: 4, spellcheck: "false", autocapitalize: "off" });
  const groups = groupPicker(dataset.schema.columns);
  const parameters = parameterField();
  const postgres = checkbox("Read it as PostgreSQL does, as when it was first asked");
  const dialect = () => (postgres.control.checked ? "postgres" : undefined);
  const changed = () => box.dispatchEvent(new Event("input", { bubbles: true }));
  const selection = () => ({ text: box.value, start: box.selectionStart, end: box.selectionEnd });

  function replace(text, start, end) {
    box.setRangeText(text, start, end, "end");
    box.focus();
    changed();
  }
  /** Each edit is [new text, start, end], and gets a space where it would run into a neighbour. */
  function apply(edits) {
    // From the last to the first, so that none moves another's place.
    for (const [text, start, end] of edits.toReversed()) {
      const lead = /[^\s(]/.test(box.value[start - 1] ?? "") && /^[^\s,]/.test(text) ? " " : "";
      const tail = /[^\s),;]/.test(box.value[end] ?? "") ? " " : "";
      replace(lead + text + tail, start, end);
    }
  }
  box.addEventListener("input", () => {
    groups.node.hidden = isStatement(box.value) || Boolean(partsOf(box.value).group);
    parameters.node.hidden = !PLACEHOLDER.test(masked(box.value));
  });
  box.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    box.form.querySelector("[type=submit]").click();
  });

  return {
    box,
    fields: [groups.node, parameters.node, postgres],
    replace,
    query() {
      const [params, names] = [parameters.value(), groups.names()];
      if (isStatement(box.value)) return { sql: box.value, params, dialect: dialect() };
      return { where: box.value, group_by: names.length ? names : undefined, params };
    },
    /** What to send, the box's text, and how many characters of the SQL come before that text. */
    statement() {
      const text = box.value;
      const whole = isStatement(text)
        ? { sql: text, offset: 0 }
        : counting(dataset.name, text, groups.names());
      return { text, params: parameters.value(), dialect: dialect(), ...whole };
    },
    load({ sql, where, group_by: names, params, dialect }) {
      [postgres.control.checked, postgres.hidden] = [Boolean(dialect), !dialect];
      box.value = sql ?? where ?? "";
      groups.set(names ?? []);
      parameters.set(params);
      changed();
    },
    clickName: (column) => apply(clickName(selection(), dataset, column)),
    clickValue: (column, value) => apply(clickValue(selection(), dataset, column, value)),
  };
}
