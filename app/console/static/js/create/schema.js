// The schema, from a file or typed in.

import { ApiError } from "../api.js";
import { el, fill } from "../dom.js";
import { plural } from "../format.js";
import { action, field } from "../ui/forms.js";
import { card } from "../ui/parts.js";

const EXAMPLE = `{"columns": [
  {"name": "age", "type": "integer", "min": 0, "max": 99},
  {"name": "smoker", "type": "boolean"}
]}`;

const LEAD = [
  "The values that each column can take. It is public, so declare only what you could without " +
    "seeing the data. ",
  el("code", "halfspace schema FILE"),
  " drafts one.",
];

/** One column to a line. */
function layOut({ columns, ...rest }) {
  const lines = columns.map((column) => `  ${JSON.stringify(column)}`).join(",\n");
  const others = JSON.stringify(rest).slice(1, -1);
  return `{"columns": [\n${lines}\n]${others && `, ${others}`}}`;
}

export function schemaEditor(stored) {
  const original = stored ? layOut(stored) : "";
  const box = el(
    "textarea.code",
    { rows: 5, required: true, spellcheck: "false", wrap: "off", placeholder: EXAMPLE },
    original,
  );
  const chooser = el("input", { type: "file", accept: ".json,application/json" });
  const status = el("span");
  const place = el("div");
  let parsed = null;

  function read() {
    let fault = "";
    try {
      parsed = JSON.parse(box.value);
      if (!Array.isArray(parsed?.columns)) fault = 'The schema needs a list of "columns".';
    } catch (error) {
      fault = box.value.trim() && `This is not JSON: ${error.message}`;
    }
    if (fault || !box.value.trim()) parsed = null;
    box.setCustomValidity(fault);
    box.ariaInvalid = fault ? "true" : null;
    fill(status, fault || (parsed && `${plural(parsed.columns.length, "column")}.`));
  }
  async function load() {
    const [file] = chooser.files;
    if (!file) return;
    if (file.size > 8 << 20)
      throw new ApiError({ detail: "This file is too large to be a schema." });
    box.value = await file.text();
    box.dispatchEvent(new Event("input", { bubbles: true }));
  }
  box.addEventListener("input", read);
  chooser.addEventListener("change", action(place, load));
  read();

  return {
    node: card(
      "2. Schema",
      LEAD,
      field("Schema file", chooser),
      place,
      field("Schema as JSON", box, status),
    ),
    countsRows: () => Boolean(parsed?.count_column),
    isChanged: () => box.value !== original,
    /** `fields` as JSON, with the schema as typed: parsing it would round numbers above 2^53. */
    bodyWith: (fields) =>
      parsed
        ? `{"schema": ${box.value}, ${JSON.stringify(fields).slice(1)}`
        : JSON.stringify(fields),
  };
}
