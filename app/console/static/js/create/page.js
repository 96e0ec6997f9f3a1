// The form that leads from a file to a dataset. It also resumes one that awaits its data.

import { call, datasetPath, getExactly } from "../api.js";
import { el, fill } from "../dom.js";
import { datasetLink, go } from "../links.js";
import { action, field, numberInput, submit } from "../ui/forms.js";
import { backLink, pageHeader } from "../ui/parts.js";
import { failure, notice } from "../ui/states.js";
import { faultList, planFor, plannerPanel } from "./planner.js";
import { policyEditor } from "./policy.js";
import { fileRefusal, policyRefusal } from "./refusals.js";
import { schemaEditor } from "./schema.js";
import { acceptsUpload, sendFile } from "./sending.js";
import { sourceCard } from "./source.js";

const NAME_HINT = "Analysts write it after FROM. Up to 64 letters, digits, _ . and -";
const ROWS_HINT = "For planning only. With a count column, give that column's sum.";
const FINAL = "Once the file is accepted, the columns and the privacy level are fixed for good.";

/** It follows the file's name until the admin types one. */
function nameInput() {
  const pattern = String.raw`[A-Za-z0-9_][A-Za-z0-9_.\-]{0,63}`;
  const input = el("input", { required: true, pattern, title: NAME_HINT, autocomplete: "off" });
  function follow({ target: { files } }) {
    const stem = files[0]?.name.split(".")[0] ?? "";
    if (!input.readOnly) input.defaultValue = stem.replace(/\W+/g, "_").slice(0, 64);
  }
  return { input, follow };
}

function guard(form) {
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
  return form;
}

function formFor(signal, stored) {
  let dataset = stored;
  let [schema, drafted] = [null, false];
  // Null while no file has been read, and undefined if it could not be.
  let counted = null;
  const name = nameInput();
  const rows = numberInput({ min: 1, step: 1, required: true });
  const rowsField = el("div.fields.roomy", field("Rows in all", rows, ROWS_HINT));
  const policy = policyEditor(stored?.policy);
  const [declared, place] = [el("div"), el("div")];

  const request = () => ({
    rows: rows.disabled ? counted : rows.valueAsNumber,
    schema: schema?.value(),
    policy: policy.value(),
  });
  const planner = plannerPanel(
    {
      request,
      fault: () => later.querySelector("input:invalid"),
      showFaults: (errors) => schema?.showFaults(errors) ?? [],
    },
    policy,
  );
  function update() {
    later.hidden = !schema;
    rowsField.hidden = rows.disabled = counted !== undefined && !schema?.value().count_column;
    planner.update();
  }
  const steps = {
    isDraft: () => !schema || (drafted && !schema.isChanged()),
    setRows(count) {
      counted = count;
      fill(place);
      update();
    },
    setSchema(value, warnings, isDraft) {
      [schema, drafted] = [value && schemaEditor(value, warnings, rowsField), isDraft];
      fill(declared, schema?.node);
      update();
    },
  };
  const source = sourceCard(steps, !stored && field("Name", name.input, NAME_HINT));
  source.chooser.addEventListener("change", name.follow);

  async function declare(fields) {
    if (dataset) return call("PATCH", datasetPath(dataset.name), fields);
    const made = await call("POST", "v1/datasets", { name: name.input.value, ...fields });
    name.input.readOnly = true;
    // If the file is refused, the form stays as it is, and a reload comes back to this dataset.
    if (!signal.aborted) history.replaceState(null, "", datasetLink(made.name));
    return made;
  }
  async function send() {
    const asked = request();
    if (!asked.rows) return fill(place, notice("info", null, "The file is still being read."));
    const comparison = await planFor(asked);
    if (!(await acceptsUpload(dataset?.name ?? name.input.value, asked.schema, comparison))) return;
    const { mechanism } = comparison.policy;
    dataset = await declare({ schema: asked.schema, policy: { ...asked.policy, mechanism } });
    const sent = await sendFile(dataset, source.chooser.files[0], source.options.values(), place);
    if (!sent) fill(place, notice("info", null, "Nothing was stored or spent."));
    else if (!signal.aborted) go(datasetLink(dataset.name));
  }
  function explain(error) {
    if (error.problems?.length) return fileRefusal(error, source.options);
    if (error.errors?.length) return faultList(schema.showFaults(error.errors));
    if (error.code !== "policy_refused") return failure(error);
    return policyRefusal(error, policy.value(), (suggestion) => {
      policy.adopt(suggestion);
      fill(place, notice("info", null, "The policy was changed. Look it over, then upload again."));
    });
  }

  const later = el(
    "div.stack",
    declared,
    policy.node,
    planner.node,
    el("div.card.finish", place, el("div.actions", submit("Upload"), el("p.hint", FINAL))),
  );
  steps.setSchema(stored?.schema, [], false);
  return guard(
    el(
      "form.stack.create",
      { oninput: update, onsubmit: action(place, send, explain) },
      source.node,
      later,
    ),
  );
}

/** The dataset is read again, since the page's copy has rounded any very large number in it. */
export const createForm = async ({ signal }, { name }) =>
  formFor(signal, await getExactly(datasetPath(name)));

export const createPage = ({ signal }) => [
  el(
    "div",
    backLink(),
    pageHeader("New dataset", "From a private file to a table that analysts can ask."),
  ),
  formFor(signal),
];
