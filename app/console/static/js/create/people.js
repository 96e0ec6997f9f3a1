// Whom the privacy protects: one row, or all the rows of one person.

import { el, fill, own } from "../dom.js";
import { checkbox, field, numberInput, optionCards, suggestions } from "../ui/forms.js";

const CHOICES = [
  ["row", "Each row is a different person", "Each row is protected on its own."],
  [
    "person",
    "A person can have several rows",
    "Such as visits. All their rows are protected together.",
  ],
  [
    "rows",
    "Protect single rows, though people repeat",
    "Someone with many rows is then protected far less.",
  ],
];
const IDENTIFIER = "As the file's header names it. Its values are never stored.";
const CAP =
  "Further rows are dropped at random. Errors grow with this number. It is public: choose it from " +
  "what you know, not from the rows.";
const CONSTANT = "Analysts can count people, and not only rows, by these. The upload checks them.";
const FIRST_CAP = 5;

/** `names` are columns of the file. */
export function peopleEditor({ person: declared, protect }, names) {
  const kind = optionCards(CHOICES, declared ? "person" : (protect ?? "row"));
  const list = suggestions(names);
  const column = el("input", {
    list: list.id,
    required: true,
    autocomplete: "off",
    value: declared?.column,
  });
  const cap = numberInput({
    min: 1,
    max: 10_000,
    step: 1,
    required: true,
    value: declared?.max_rows ?? FIRST_CAP,
  });
  const constant = new Set(declared?.constant);
  const boxes = el("div.actions");
  const fields = el(
    "fieldset",
    el(
      "div.fields.roomy",
      field("Column that identifies the person", column, IDENTIFIER),
      field("Most rows of one person", cap, CAP),
    ),
    list,
    el(
      "fieldset",
      el("legend", "The same in all of a person's rows"),
      boxes,
      el("p.hint", CONSTANT),
    ),
  );
  const isOn = () => kind.chosen() === "person";
  let [offered, typed] = [[], false];
  cap.addEventListener("input", () => (typed = true));

  return {
    nodes: [kind.node, fields],
    column: () => (isOn() ? column.value : null),
    constant: () => [...constant],
    protect: () => (kind.chosen() === "rows" ? "rows" : undefined),
    /** `unit` is `{person}` or `{protect}`, as the draft route takes them. */
    choose({ person, protect }) {
      kind.choose(protect ?? "person");
      if (person) column.value = person;
      for (const type of ["input", "change"])
        kind.node.dispatchEvent(new Event(type, { bubbles: true }));
    },
    /** The cap, if the admin has typed one. */
    typedCap: () => (typed ? cap.value : null),
    setCap(value) {
      [cap.value, typed] = [value, true];
    },
    focus: () => (isOn() ? cap : kind.node.querySelector(":checked")).focus(),
    rename: (old, name) => constant.delete(old) && constant.add(name),
    /** Follows the schema's columns. */
    update(columns) {
      fields.hidden = fields.disabled = !isOn();
      if (JSON.stringify(columns) === JSON.stringify(offered)) return;
      offered = columns;
      const box = (name) =>
        checkbox(own(name), constant.has(name), (on) => constant[on ? "add" : "delete"](name));
      fill(boxes, columns.map(box));
    },
    value() {
      if (!isOn()) return undefined;
      const kept = [...constant].filter((name) => offered.includes(name));
      const more = kept.length || declared?.constant ? { constant: kept } : {};
      return { ...declared, column: column.value, max_rows: cap.valueAsNumber, ...more };
    },
  };
}
