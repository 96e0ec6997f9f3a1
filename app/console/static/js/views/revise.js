// The Revise tab: new rows for a dataset, on the same budget.

import { readerOptions } from "../create/options.js";
import { fileRefusal } from "../create/refusals.js";
import { sendRevision } from "../create/sending.js";
import { onChoice } from "../create/source.js";
import { el, fill } from "../dom.js";
import { number, plural } from "../format.js";
import { go } from "../links.js";
import { confirmed } from "../ui/dialogs.js";
import { action, field, optionCards, submit } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { bullets, failure, notice } from "../ui/states.js";
import { revisionsCard } from "./revisions.js";

const BOUNDS = [10, 100, 1000];
const LEAD =
  "Correct rows, or take out someone who withdrew. A new file replaces the rows, and nothing is " +
  "spent.";
const FILE_HINT =
  "The whole table as it should now be. It is read as the first one was, unless you set an option.";
const NO_ROOM =
  "No further revision fits within this dataset's guarantee. Upload the file as a new dataset, " +
  "which spends a second budget.";

/** The datasets whose next page says that their revision was made. */
const justRevised = new Set();

const consequences = (changes) => [
  "The present rows are erased. What was released from them stays released.",
  `Analysts learn that there was a revision, when, and that at most ${number(changes)} rows changed.`,
  "Likely ranges widen by that bound, and earlier answers and purchases no longer repeat.",
];

function revisionForm(dataset) {
  const { name, changes_left: left } = dataset;
  const chooser = el("input", { type: "file", required: true });
  const [options, place] = [readerOptions(), el("div")];
  const option = (most) => [String(most), `At most ${number(most)}`];
  const bound = optionCards(BOUNDS.filter((most) => most <= left).map(option), String(BOUNDS[0]));
  const hint =
    "A corrected row counts once. The bound is public, so choose it from what you set out to " +
    `change. The bounds of this and later revisions may add up to ${plural(left, "row")}.`;

  async function revise() {
    const changes = Number(bound.chosen());
    const question = { title: `Revise ${name}?`, text: bullets(consequences(changes)) };
    if (!(await confirmed({ ...question, verb: "Replace the rows" }))) return;
    await sendRevision(dataset, chooser.files[0], { ...options.values(), changes }, place);
    justRevised.add(name);
    if (place.isConnected) go();
  }
  onChoice(chooser, () => fill(place));
  const explain = (error) =>
    error.problems?.length ? fileRefusal(error, { options, chooser }) : failure(error);
  return el(
    "form.stack",
    { onsubmit: action(place, revise, explain) },
    el("div.fields.roomy", field("Revised file", chooser, FILE_HINT)),
    options.node,
    el("fieldset", el("legend", "How many rows change?"), bound.node, el("p.hint", hint)),
    place,
    el("div.actions", submit("Revise")),
  );
}

export const reviseTab = (_context, dataset) => [
  justRevised.delete(dataset.name) &&
    notice(
      "good",
      `Revision ${dataset.revision} is in place`,
      "The earlier rows are erased, and nothing was spent.",
    ),
  card(
    "Revise the rows",
    LEAD,
    dataset.changes_left >= BOUNDS[0] ? revisionForm(dataset) : notice("info", null, NO_ROOM),
  ),
  revisionsCard(dataset),
];
