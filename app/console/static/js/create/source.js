// The first step: the file, how to read it, and where its schema comes from.

import { ApiError, call, parseExactly } from "../api.js";
import { el, fill } from "../dom.js";
import { plural } from "../format.js";
import { action, button, field } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { failure, notice } from "../ui/states.js";
import { readerOptions } from "./options.js";
import { fileRefusal } from "./refusals.js";
import { draftFrom } from "./sending.js";

const FILE_HINT =
  "CSV, Excel, Parquet, Stata, SPSS or SAS. The server reads it to draft the columns, and stores " +
  "nothing until you upload.";
const EXPOSED =
  "This page is not served over HTTPS, so the rows would cross the network unencrypted.";
const MOST_SCHEMA_BYTES = 8 << 20;

async function schemaIn(file) {
  const refuse = (detail) => new ApiError({ detail });
  if (file.size > MOST_SCHEMA_BYTES) throw refuse("This file is too large to be a schema.");
  const schema = await file
    .text()
    .then(parseExactly)
    .catch(() => null);
  if (!schema?.columns)
    throw refuse("This file is no schema: it is not JSON with a list of columns.");
  // The form can show only a valid schema. Any plan has the server check it.
  await call("POST", "v1/plans", { rows: 1e6, policy: { epsilon: 1 }, schema }).catch((error) => {
    if (error.code !== "policy_refused") throw error;
  });
  return schema;
}

/**
 * `form` has `setRows(rows)`, `setSchema(schema, warnings, isDraft)` and `isDraft()`. A draft never
 * replaces a schema that the admin has worked on, unless they say so.
 */
export function sourceCard(form, nameField) {
  const chooser = el("input", { type: "file", required: true });
  const schemaChooser = el("input", { type: "file", accept: ".json,application/json" });
  const options = readerOptions();
  const [place, schemaPlace] = [el("div"), el("div")];
  let latest = 0;

  function offer({ schema, rows, warnings }) {
    const read = `The file has ${plural(rows, "row")}.`;
    const adopt = () => {
      fill(place, el("p", { role: "status" }, read));
      form.setSchema(schema, warnings, true);
    };
    if (form.isDraft()) return adopt();
    fill(
      place,
      notice(
        "info",
        null,
        `${read} Your columns below are kept.`,
        button("Use a new draft instead", adopt),
      ),
    );
  }
  async function draft() {
    const [[file], turn] = [chooser.files, ++latest];
    form.setRows(null);
    if (form.isDraft()) form.setSchema(null);
    if (!file) return fill(place);
    try {
      const drafted = await draftFrom(file, options.values(), place);
      if (turn !== latest) return;
      form.setRows(drafted.rows);
      offer(drafted);
    } catch (error) {
      if (turn !== latest) return;
      form.setRows(undefined);
      if (error.problems?.length && !form.isDraft()) {
        fill(
          place,
          notice(
            "info",
            null,
            "The file's rows could not be counted. The upload checks it against your columns.",
          ),
        );
      } else {
        fill(place, error.problems?.length ? fileRefusal(error, options) : failure(error, draft));
      }
    }
  }
  async function load() {
    const [file] = schemaChooser.files;
    if (file) form.setSchema(await schemaIn(file), [], false);
  }
  chooser.addEventListener("change", draft);
  schemaChooser.addEventListener("change", action(schemaPlace, load));
  options.node.append(el("div.actions", button("Read the file again", draft)));

  return {
    node: card(
      "1. File",
      "The private table, with one line for each row.",
      !isSecureContext && notice("warning", null, EXPOSED),
      el("div.fields.roomy", field("Data file", chooser, FILE_HINT), nameField),
      place,
      options.node,
      el(
        "details",
        el("summary", "I have a schema already"),
        el("div.stack", field("Schema file", schemaChooser), schemaPlace),
      ),
    ),
    chooser,
    options,
  };
}
