// The query box and its grouping.

import { el, fill } from "../dom.js";
import { field, select } from "../ui/forms.js";
import { counting, isStatement } from "./sql.js";

const AWAITS_TERM = /(^|[(,]|\b(and|or|not|where|select|by|having|when|distinct))$/i;
const AWAITS_VALUE = /([=<>]|\b(between|i?like)|\bbetween\s+\S+\s+and)$/i;
const IN_LIST = /\bin\s*\((?:'[^']*'|[^')])*$/i;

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

export function createEditor({ name: dataset, schema: { columns } }) {
  const box = el("textarea.code", { rows: 4, spellcheck: "false", autocapitalize: "off" });
  const groups = groupPicker(columns);
  const changed = () => box.dispatchEvent(new Event("input", { bubbles: true }));
  const before = () => box.value.slice(0, box.selectionStart).trimEnd();

  function replace(text, start, end) {
    box.setRangeText(text, start, end, "end");
    box.focus();
    changed();
  }
  function insert(text) {
    const { selectionStart: start, selectionEnd: end, value } = box;
    const lead = /[^\s(]/.test(value[start - 1] ?? "") ? " " : "";
    const tail = /[^\s),]/.test(value[end] ?? "") ? " " : "";
    replace(lead + text + tail, start, end);
  }
  const insertTerm = (text) => insert(AWAITS_TERM.test(before()) ? text : `AND ${text}`);

  box.addEventListener("input", () => (groups.node.hidden = isStatement(box.value)));
  box.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    box.form.querySelector("[type=submit]").click();
  });

  return {
    box,
    groups: groups.node,
    replace,
    query() {
      if (isStatement(box.value)) return { sql: box.value };
      const names = groups.names();
      return { where: box.value, group_by: names.length ? names : undefined };
    },
    /** The SQL to send, the box's text, and how many characters of the SQL come before that text. */
    statement() {
      const text = box.value;
      return {
        text,
        ...(isStatement(text) ? { sql: text, offset: 0 } : counting(dataset, text, groups.names())),
      };
    },
    load({ sql, where, group_by: names }) {
      box.value = sql ?? where ?? "";
      groups.set(names ?? []);
      changed();
    },
    insertName: (name) =>
      isStatement(box.value) || AWAITS_VALUE.test(before()) ? insert(name) : insertTerm(name),
    /** Inserts as much of `name = literal` as the text before the cursor lacks. */
    insertValue(name, { literal, condition }) {
      const text = before();
      if (literal && IN_LIST.test(text)) insert(/[(,]$/.test(text) ? literal : `, ${literal}`);
      else if (literal && AWAITS_VALUE.test(text)) insert(literal);
      else if (text.endsWith(name)) insert(condition.slice(name.length + 1));
      else insertTerm(condition);
    },
  };
}
