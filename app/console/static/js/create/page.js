// The form that leads from a file to a dataset. It also resumes one that awaits its data.

import { datasetPath, getExactly } from "../api.js";
import { el, fill } from "../dom.js";
import { datasetLink, go } from "../links.js";
import { token } from "../session.js";
import {
  IDENTIFIER,
  action,
  button,
  field,
  identifierInput,
  numberInput,
  submit,
} from "../ui/forms.js";
import { backLink, pageHeader } from "../ui/parts.js";
import { failure, notice } from "../ui/states.js";
import { capCounter } from "./cap.js";
import { acceptsUpload } from "./consent.js";
import { faultList, planFor, plannerPanel } from "./planner.js";
import { policyEditor } from "./policy.js";
import { capRefusal, populationCard } from "./population.js";
import { redrafter } from "./redraft.js";
import { fileRefusal, nameTaken, policyRefusal } from "./refusals.js";
import { schemaEditor } from "./schema.js";
import { hasData, lookUp, sendDataset } from "./sending.js";
import { seriesFields } from "./series.js";
import { sourceCard } from "./source.js";

const NAME_HINT = `Analysts write it after FROM. ${IDENTIFIER}`;
const ROWS_HINT = "For planning only. With a count column, give that column's sum.";
const FINAL = "Once the file is accepted, the columns and the privacy level are fixed for good.";
const INVALID = "input:invalid";
const NOT_REDRAFTED = "The columns have yet to be drafted again for your choice under People.";

/** It follows what a name can hold of the file's, until the admin types one. */
function nameInput() {
  const input = identifierInput({ required: true });
  function follow({ target: { files } }) {
    const stem = files[0]?.name.split(".")[0] ?? "";
    const words =
      stem
        .normalize("NFKD")
        .replace(/\p{M}/gu, "")
        .match(/[a-z\d]+/gi) ?? [];
    input.defaultValue = words.join("_").slice(0, 64);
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

/** `joining` names a series. `onSent()` is called once the dataset has its file. */
function formFor(stored, joining, onSent) {
  // `drafted` is true of a schema that began as a draft, however it was edited since.
  let [schema, drafted] = [null, false];
  // Null while no file has been read, and undefined if it could not be.
  let counted = null;
  // The cap that the admin typed, which outlasts the draft in which they typed it.
  let cap = null;
  // So does what they said of the study.
  let study = {};
  const name = nameInput();
  const rows = numberInput({ min: 1, step: 1, required: true });
  const rowsField = el("div.fields.roomy", field("Rows in all", rows, ROWS_HINT));
  const policy = policyEditor(stored?.policy);
  const series = seriesFields(stored ?? { series: joining }, follow);
  const population = populationCard(stored?.population, series.value);
  const [declared, place] = [el("div"), el("div")];
  const chosenName = () => stored?.name ?? name.input.value;
  const file = () => source.chooser.files[0];

  const request = () => ({
    rows: rows.disabled ? counted : rows.valueAsNumber,
    schema: schema?.value(),
    policy: policy.value(),
  });
  const isCapped = (value) => Boolean(value?.person && file());
  /** The rows that a dataset would have: for people, those that the cap keeps. */
  const count = ({ rows, schema: value }) =>
    isCapped(value) && counted !== null ? countKept(value) : { rows };
  const refusal = (error) =>
    fileRefusal(error, source, (unit) => {
      fill(place);
      schema.people.choose(unit);
      schema.people.focus();
    });
  const planner = plannerPanel(
    {
      request,
      count,
      refusal,
      fault: () => declared.querySelector(INVALID) ?? policy.node.querySelector(INVALID),
      showFaults: (errors) => schema?.showFaults(errors) ?? [],
    },
    policy,
    population,
  );
  function update() {
    const value = schema?.value();
    later.hidden = !schema;
    rowsField.hidden = rows.disabled =
      isCapped(value) || (counted !== undefined && !value?.count_column);
    if (value?.person) policy.forgetAdopted();
    planner.update([source.reading(), counted === null, population.value()]);
  }
  function onUnit(unit) {
    source.setUnit(unit);
    if (drafted && file()) redraft.start(unit);
  }
  const steps = {
    refusal,
    editor: () => schema,
    isDraft: () => !schema || (drafted && !schema.isEdited()),
    setRows(number) {
      counted = number;
      fill(place);
      update();
    },
    setSchema(draft, isDraft) {
      cap = schema?.people.typedCap() ?? cap;
      study = schema?.study.value() ?? study;
      const whole =
        draft && isDraft
          ? {
              ...draft,
              schema: { ...draft.schema, ...study, weight: study.weight ?? draft.schema.weight },
            }
          : draft;
      [schema, drafted] = [whole && schemaEditor(whole, rowsField, onUnit), isDraft];
      if (isDraft && cap) schema.people.setCap(cap);
      fill(declared, schema?.node);
      update();
    },
  };
  const source = sourceCard(steps, !stored && field("Name", name.input, NAME_HINT), series.node);
  const [countKept, redraft] = [capCounter(source), redrafter(steps, source)];
  source.chooser.addEventListener("change", name.follow);

  /** A new part starts from the latest one's terms, but for columns that the admin has worked on. */
  function follow(latest) {
    policy.follow(latest.policy);
    population.set(latest.population);
    if (!steps.isDraft()) return;
    steps.setSchema({ schema: latest.schema }, false);
    source.draft();
  }

  async function send() {
    const [asked, target] = [request(), chosenName()];
    if (redraft.isPending()) return fill(place, notice("info", null, NOT_REDRAFTED));
    const existing = await lookUp(target);
    if (stored ? hasData(existing) : existing) return fill(place, nameTaken(target));
    const kept = await count(asked);
    if (!kept.rows) return fill(place, notice("info", null, "The file is still being read."));
    const comparison = await planFor({ ...asked, rows: kept.rows });
    const total = await population.quote(comparison.policy);
    if (total.refusal) return fill(place, capRefusal(total.refusal, total.after));
    if (!(await acceptsUpload(target, asked.schema, comparison, kept, total, series.analysts())))
      return;
    const { mechanism } = comparison.policy;
    const terms = { ...asked.policy, mechanism };
    const definition = { name: target, schema: asked.schema, policy: terms, ...population.value() };
    const sent = await sendDataset(definition, file(), source.options.values(), place);
    if (!sent) return fill(place, notice("info", null, "Nothing was stored or spent."));
    onSent();
    if (place.isConnected) go(datasetLink(target));
  }
  function explain(error) {
    if (error.code === "population_cap") return capRefusal(error, error.population);
    if (error.problems?.length) return refusal(error);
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
    population.node,
    el("div.card.finish", place, el("div.actions", submit("Upload"), el("p.hint", FINAL))),
  );
  steps.setSchema(stored && { schema: stored.schema }, false);
  return guard(
    el(
      "form.stack.create",
      { oninput: update, onsubmit: action(place, send, explain) },
      source.node,
      later,
    ),
  );
}

/** Forms that were left before their upload, by dataset or series. They hold a file, so only memory can. */
const unfinished = new Map();

const hasFile = (form) => form.querySelector("[type=file]").files.length > 0;

addEventListener("beforeunload", (event) => {
  if (token() && [...unfinished.values()].some(hasFile)) event.preventDefault();
});

/** The form as the admin left it, or a new one. */
function resumed(stored, series) {
  const key = stored?.id ?? series;
  const discard = () => unfinished.delete(key);
  const form = unfinished.get(key) ?? formFor(stored, series, discard);
  unfinished.set(key, form);
  const again = button("Start again", () => discard() && go());
  return [hasFile(form) && notice("info", null, "Your review is as you left it.", again), form];
}

/** The dataset is read again, since the page's copy has rounded any very large number in it. */
export const createForm = async (_context, { name }) =>
  resumed(await getExactly(datasetPath(name)));

export const createPage = (_context, series) => [
  el(
    "div",
    backLink(),
    pageHeader("New dataset", "From a private file to a table that analysts can ask."),
  ),
  resumed(null, series),
];
