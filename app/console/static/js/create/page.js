// The form that declares a dataset and uploads its file. It also resumes one that awaits its data.

import { call, datasetPath, upload, withQuery } from "../api.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { datasetLink, go } from "../links.js";
import { confirmed } from "../ui/dialogs.js";
import { action, field, numberInput, submit } from "../ui/forms.js";
import { backLink, card, pageHeader } from "../ui/parts.js";
import { failure, notice } from "../ui/states.js";
import { readerOptions } from "./options.js";
import { plannerPanel } from "./planner.js";
import { policyEditor } from "./policy.js";
import { fileRefusal, policyRefusal } from "./refusals.js";
import { estimateRows } from "./rows.js";
import { schemaEditor } from "./schema.js";

/** The reader's warnings, by dataset id. The server gives them once, and does not keep them. */
export const uploadWarnings = new Map();

const NAME_HINT = "Up to 64 letters, digits, _ . and -";
const FILE_HINT = "CSV, TSV, either gzipped, XLSX or Parquet. It is not sent until you upload.";
const FINAL = "Once the file is accepted, the schema and the policy are fixed for good.";

const acceptsDuplicate = ({ detail }) =>
  confirmed({
    title: "These people were uploaded before",
    text: sentence(detail.replace(/\s*If you mean to.*/, "")),
    verb: "Spend a second budget",
  });

/** The planner's number of rows: estimated from the file, unless the admin types one. */
function rowsField(chooser, schema) {
  const input = numberInput({ min: 1, step: 1 });
  const hint = el("span", "For planning only.");
  let typed = false;
  async function estimate() {
    const [file] = chooser.files;
    if (!file || typed) return;
    const counted = schema.countsRows();
    const rows = counted ? null : await estimateRows(file);
    if (typed || file !== chooser.files[0] || counted !== schema.countsRows()) return;
    input.value = rows ?? "";
    const unknown = counted ? "Give the sum of the count column." : "The file gave no estimate.";
    fill(hint, rows ? "Estimated from the file." : unknown);
    input.form.dispatchEvent(new Event("input"));
  }
  input.addEventListener("input", () => {
    typed = input.value !== "";
    fill(hint, "For planning only.");
  });
  chooser.addEventListener("change", estimate);
  schema.node.addEventListener("input", () => (schema.countsRows() || !input.value) && estimate());
  return { input, node: field("Rows", input, hint) };
}

/** Sends the file, showing how far it is in `place`. Null if the admin declines a duplicate. */
async function sendFile(name, file, options, place) {
  const bar = el("progress", { "aria-label": "Upload", value: 0 });
  const stage = el("span", { role: "status" }, "Sending the file…");
  function onProgress(share) {
    bar.value = share;
    if (share < 1) return;
    bar.removeAttribute("value");
    fill(stage, "Reading the file…");
  }
  fill(place, el("div.progress", bar, stage));
  try {
    return await upload(withQuery(datasetPath(name, "/data"), options), file, onProgress);
  } catch (error) {
    if (error.code !== "duplicate_upload") throw error;
    fill(place);
    if (!(await acceptsDuplicate(error))) return null;
    return sendFile(name, file, { ...options, allow_duplicate: true }, place);
  }
}

export function createForm({ signal }, stored) {
  let dataset = stored;
  const pattern = String.raw`[A-Za-z0-9_][A-Za-z0-9_.\-]{0,63}`;
  const name = el("input", { required: true, pattern, title: NAME_HINT, autocomplete: "off" });
  const chooser = el("input", { type: "file", required: true });
  const options = readerOptions();
  const schema = schemaEditor(stored?.schema);
  const policy = policyEditor(stored?.policy);
  const rows = rowsField(chooser, schema);
  const planner = plannerPanel(rows.input, schema, policy);
  const place = el("div");

  async function declare() {
    const fields = { policy: policy.value() };
    if (dataset) {
      // A stored schema that was never touched is left as the server has it.
      const resend = !stored || schema.isChanged() || dataset !== stored;
      dataset = await call(
        "PATCH",
        datasetPath(dataset.name),
        resend ? schema.bodyWith(fields) : fields,
      );
      return;
    }
    dataset = await call("POST", "v1/datasets", schema.bodyWith({ name: name.value, ...fields }));
    name.readOnly = true;
    // If the file is refused, the form stays as it is, and a reload comes back to this dataset.
    if (!signal.aborted) history.replaceState(null, "", datasetLink(dataset.name));
  }
  async function send() {
    await declare();
    const reply = await sendFile(dataset.name, chooser.files[0], options.values(), place);
    if (!reply) return fill(place, notice("info", null, "Nothing was stored or spent."));
    uploadWarnings.set(dataset.id, reply.warnings);
    if (!signal.aborted) go(datasetLink(dataset.name));
  }
  function explain(error) {
    if (error.problems?.length) return fileRefusal(error, options);
    if (error.code !== "policy_refused") return failure(error);
    return policyRefusal(error, policy.value(), (suggestion) => {
      policy.adopt(suggestion);
      fill(place, notice("info", null, "The policy was changed. Look it over, then upload again."));
    });
  }

  chooser.addEventListener("change", () => {
    const stem = chooser.files[0]?.name.split(".")[0] ?? "";
    name.value ||= stem
      .replace(/[^\w-]+/g, "_")
      .replace(/^-+/, "")
      .slice(0, 64);
  });
  const form = el(
    "form.create",
    { oninput: planner.update, onsubmit: action(place, send, explain) },
    card(
      "1. Table",
      "The private rows.",
      field("Data file", chooser, FILE_HINT),
      !stored && field("Name", name, NAME_HINT),
      options.node,
    ),
    schema.node,
    card(
      "3. Policy",
      "One budget and one promise, for all that is ever asked.",
      el("div.fields", rows.node, policy.fields),
    ),
    planner.node,
    el(
      "div.card.finish",
      place,
      el("div.actions", submit(stored ? "Upload" : "Create and upload"), el("p.hint", FINAL)),
    ),
  );
  // An upload spends the budget, so Enter in a field must not start one.
  form.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches("input:not([type=file]), select"))
      event.preventDefault();
  });
  // The browser cannot point at a wrong field that is folded away.
  form.addEventListener(
    "invalid",
    ({ target }) => target.closest("details")?.setAttribute("open", ""),
    true,
  );
  planner.update();
  return form;
}

export const createPage = (context) => [
  el(
    "div",
    backLink(),
    pageHeader("New dataset", "A private table, its public schema, and one privacy budget."),
  ),
  createForm(context),
];
