// One column of the schema's form: a line to review, which opens into its fields.

import { describeColumn } from "../ask/values.js";
import { el, fill, own } from "../dom.js";
import { number, sentence } from "../format.js";
import { button, field, select } from "../ui/forms.js";
import { prose } from "../ui/parts.js";
import { TYPES, fieldsOf, retyped, typeOf } from "./types.js";

const MOST_SHOWN = 60;

/** A column that is half typed has no description yet. */
function isWhole({ type, values, edges, min, max }) {
  if (type === "boolean" || type === "time") return true;
  return Boolean(values) || edges?.length > 1 || (min !== undefined && max !== undefined);
}

/** A category's values are what most needs review, so they show without a click. */
function summary(column) {
  const { values = [], other, description } = column;
  const shown = values.slice(0, MOST_SHOWN).map((value) => el("span.value", own(value)));
  const rest = values.length - MOST_SHOWN;
  return [
    isWhole(column) && el("span.hint", own(describeColumn(JSON.parse(JSON.stringify(column))))),
    shown,
    rest > 0 && el("span.hint", `and ${number(rest)} more`),
    other && !values.includes(other) && el("span.value", own(other)),
    description && el("p.description", own(description)),
  ];
}

/** `rename(old, new)` is given where the file has no header, and the schema names its columns. */
export function columnEditor(declared, warnings, rename) {
  let type = typeOf(declared);
  // Going back to a type brings back what it had.
  const versions = { [type]: declared };
  const include = el("input", {
    type: "checkbox",
    checked: true,
    "aria-label": `Include ${declared.name}`,
  });
  const [title, kind, described, fault] = [
    el("strong"),
    el("span"),
    el("div.described"),
    el("p.fault"),
  ];
  const fields = el("div.fields.of-column", { hidden: true });
  const toggle = button("Edit", () => expand(fields.hidden));
  const types = select(
    Object.entries(TYPES).map(([key, { label }]) => [key, label]),
    type,
  );
  const typeField = field("Type", types);
  const name = el("input", { value: declared.name, required: true, autocomplete: "off" });
  const nameField = rename && field("Column name", name);
  let taken = null;

  function expand(open) {
    // A column may have 50,000 values, so its fields are made on demand.
    if (open && !fields.hasChildNodes())
      fill(fields, nameField, typeField, fieldsOf(versions[type], type));
    fields.hidden = !open;
    toggle.ariaExpanded = String(open);
    fill(toggle, open ? "Close" : "Edit").ariaLabel = `${toggle.textContent} ${name.value}`;
  }
  function describe() {
    const used = include.checked && !taken;
    node.classList.toggle("left-out", !used);
    include.disabled = Boolean(taken);
    toggle.hidden = !used;
    if (!used) expand(false);
    fill(title, own(name.value));
    fill(kind, used ? TYPES[type].label : (taken ?? "Left out"));
    fill(described, used && summary(versions[type]));
  }
  types.addEventListener("input", () => {
    versions[types.value] ??= retyped(versions[type], types.value);
    type = types.value;
    while (typeField.nextSibling) typeField.nextSibling.remove();
    fields.append(...fieldsOf(versions[type], type));
  });
  name.addEventListener("input", () => {
    rename(versions[type].name, name.value);
    for (const version of Object.values(versions)) version.name = name.value;
  });
  const node = el(
    "li.declared",
    { oninput: describe, role: "group", "aria-label": declared.name },
    el("label.check", include, title),
    el(
      "div.about",
      kind,
      described,
      warnings.map((text) => el("p.caution", own(prose(sentence(text))))),
      fault,
    ),
    toggle,
    fields,
  );
  expand(false);
  describe();

  return {
    node,
    expand,
    value: () => versions[type],
    isIncluded: () => include.checked,
    isUsed: () => include.checked && !taken,
    /** Says what else the column is used for, which keeps it out of the schema's columns. */
    take(use = null) {
      if (use === taken) return;
      taken = use;
      describe();
    },
    showFault: (text) => fill(fault, text),
  };
}
