// What the study is about, and which rows cannot exist. Neither is ever drafted from the rows.

import { el, fill, own } from "../dom.js";
import { checkbox, field, select } from "../ui/forms.js";
import { bound } from "./bound.js";

const MOST_FOCUS = 10;
const FOCUS =
  `Choose up to ${MOST_FOCUS}, such as the outcome and its main factors. Their associations are ` +
  "measured more closely, at a small cost to the rest.";
const WEIGHT = "For a sample survey. Analysts apply it with FROM weighted(…).";
const DESCRIPTION = "For analysts: who is in it, and when and how it was collected.";
const RULES =
  "SQL conditions, one to a line, such as age < 15 AND married = 'yes'. What they rule out is " +
  "counted as exactly 0. A file that has such a row is refused.";

/** `declared` has any of `description`, `focus`, `impossible` and `weight`. */
export function studyEditor({ description, focus, impossible, weight }) {
  const written = { description, impossible };
  const edit = bound(written);
  const chosen = new Set(focus);
  const boxes = el("div.actions");
  const fault = el("p.fault");
  const weights = select([]);
  weights.addEventListener("input", () => (weight = weights.value));
  let offered = [];
  const kept = () => [...chosen].filter((name) => offered.includes(name));

  return {
    nodes: [
      el("fieldset", el("legend", "What is the study about?"), boxes, el("p.hint", FOCUS)),
      el("div.fields.roomy", field("Survey weight", weights, WEIGHT)),
      edit.lines("impossible", "Rows that cannot exist", RULES),
      fault,
      edit.prose("description", "Description of the table", DESCRIPTION),
    ],
    rename(old, name) {
      if (chosen.delete(old)) chosen.add(name);
      if (weight === old) weight = name;
    },
    /** Follows the schema's columns. */
    update(columns) {
      if (JSON.stringify(columns) !== JSON.stringify(offered)) {
        offered = columns;
        const box = (name) =>
          checkbox(own(name), chosen.has(name), (on) => chosen[on ? "add" : "delete"](name));
        fill(boxes, columns.map(box));
        const option = (name) => new Option(name, name, false, name === weight);
        fill(weights, new Option("None", ""), columns.map(option));
      }
      const full = kept().length >= MOST_FOCUS;
      for (const box of boxes.querySelectorAll("input")) box.disabled = full && !box.checked;
    },
    value: () => ({
      description: written.description,
      focus: kept().length ? kept() : undefined,
      impossible: written.impossible,
      weight: weights.value || undefined,
    }),
    showFault: (text) => fill(fault, text),
  };
}
