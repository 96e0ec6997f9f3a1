// The first step: the file, how to read it, and where its schema comes from.

import { ApiError, call, parseExactly } from "../api.js";
import { el, fill, own } from "../dom.js";
import { plural, sentence } from "../format.js";
import { action, button, field } from "../ui/forms.js";
import { card, prose } from "../ui/parts.js";
import { bullets, failure, notice } from "../ui/states.js";
import { readerOptions } from "./options.js";
import { checkAgainst, draftFrom } from "./sending.js";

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
 * Calls `work` whenever a file is chosen. If its path is the same as before, Chromium fires `cancel`
 * in place of `change`, even though the file was edited; after a real cancel the file is the old one.
 */
export function onChoice(chooser, work) {
  let last;
  function chosen() {
    const [file] = chooser.files;
    if (file === last) return;
    const before = last;
    last = file;
    work(file, before);
  }
  chooser.addEventListener("change", chosen);
  chooser.addEventListener("cancel", chosen);
}

/**
 * `form` has `setRows(rows)`, `setSchema(draft, isDraft)`, `editor()`, `isDraft()` and
 * `refusal(error)`. A draft never replaces a schema that the admin has worked on, unless they say so.
 */
export function sourceCard(form, nameField, seriesFields) {
  const chooser = el("input", { type: "file", required: true });
  const schemaChooser = el("input", { type: "file", accept: ".json,application/json" });
  const options = readerOptions();
  const [place, schemaPlace] = [el("div"), el("div")];
  let latest = 0;
  // Whom the admin has said to protect, which every later draft of this file is told.
  let unit = {};
  const file = () => chooser.files[0];
  const check = (schema, at = el("div")) => checkAgainst(schema, file(), options.values(), at);
  const read = (at) => draftFrom(file(), { ...options.values(), ...unit }, at);

  async function offer(drafted, turn) {
    const size = `The file has ${plural(drafted.rows, "row")}.`;
    const adopt = () => {
      fill(place, el("p", { role: "status" }, size));
      form.setSchema(drafted, true);
    };
    if (form.isDraft()) return adopt();
    // Columns made for another file may put this one's values into `other` or the end bins.
    const { warnings = [] } = await check(form.editor().value(), place).catch(() => ({}));
    if (turn !== latest) return;
    fill(
      place,
      notice(
        warnings.length ? "warning" : "info",
        null,
        `${size} Your columns below are kept.`,
        warnings.length > 0 && bullets(warnings.map((text) => own(prose(sentence(text))))),
        button("Use a new draft instead", adopt),
      ),
    );
  }
  async function draft() {
    const turn = ++latest;
    form.setRows(null);
    if (form.isDraft()) form.setSchema(null);
    if (!file()) return fill(place);
    try {
      const drafted = await read(place);
      if (turn !== latest) return;
      await offer(drafted, turn);
      if (turn === latest) form.setRows(drafted.rows);
    } catch (error) {
      if (turn !== latest) return;
      if (unit.person && error.problems?.[0]?.kind === "missing_column") {
        unit = {};
        return draft();
      }
      form.setRows(undefined);
      const uncounted =
        "The file's rows could not be counted. The upload checks it against your columns.";
      if (!error.problems?.length) fill(place, failure(error, draft));
      else fill(place, form.isDraft() ? form.refusal(error) : notice("info", null, uncounted));
    }
  }
  const load = action(schemaPlace, async () => {
    const [chosen] = schemaChooser.files;
    if (chosen) form.setSchema({ schema: await schemaIn(chosen) }, false);
  });
  onChoice(chooser, (chosen, before) => {
    // What was said of one file holds for that file when it is mended, and for no other.
    if (chosen?.name !== before?.name) unit = {};
    if (before && chosen?.name !== before.name) options.reset();
    draft();
  });
  onChoice(schemaChooser, () => load());
  options.node.append(el("div.actions", button("Read the file again", draft)));

  return {
    node: card(
      "1. File",
      "The private table, with one line for each row.",
      !isSecureContext && notice("warning", null, EXPOSED),
      el("div.fields.roomy", field("Data file", chooser, FILE_HINT), nameField),
      place,
      options.node,
      seriesFields,
      el(
        "details",
        el("summary", "I have a schema already"),
        el("div.stack", field("Schema file", schemaChooser), schemaPlace),
      ),
    ),
    chooser,
    options,
    /** Reads the file again, if there is one. */
    draft,
    check,
    /** It changes whenever the file, or the way to read it, does. */
    reading: () => [latest, options.values()],
    setUnit(said) {
      unit = said;
    },
    /** A new draft of the same file, or null if another was chosen meanwhile. */
    async redraft(at) {
      const turn = latest;
      const drafted = await read(at);
      return turn === latest ? drafted : null;
    },
  };
}
