// The Ask tab.

import { call, datasetPath } from "../api.js";
import { el, fill } from "../dom.js";
import { percent } from "../format.js";
import { isIndependent } from "../mechanisms.js";
import { confirmed } from "../ui/dialogs.js";
import { action, button, field } from "../ui/forms.js";
import { emptyState } from "../ui/states.js";
import { answerView } from "./answer.js";
import { columnsPanel } from "./columns.js";
import { createEditor } from "./editor.js";
import { examplesFor } from "./examples.js";
import { precisionPicker } from "./precision.js";
import { priceTag } from "./price.js";
import { queryRefusal } from "./refusal.js";
import { syntheticPanel } from "./synthetic.js";

/** Each dataset's query, kept in memory while other tabs are visited. */
export const drafts = new Map();

// The server's own default limit on a tighter answer.
const DEAR = 0.05;

const HINT =
  "A SQL condition or a whole SELECT. Leave it empty to count every row. Ctrl+Enter asks.";

const acceptsPrice = (price) =>
  price <= DEAR ||
  confirmed({
    title: `Spend ${percent(price)} of the budget?`,
    text: "Everyone who asks this dataset shares its budget, and what is spent never comes back.",
    verb: `Spend ${percent(price)}`,
  });

export function askTab({ refresh }, dataset) {
  const editor = createEditor(dataset.schema);
  const precision = precisionPicker(dataset);
  const current = () => ({ ...editor.query(), ...precision.fields() });
  const place = el("div");
  const explain = (error) => queryRefusal(error, asked, editor, dataset.schema.columns);
  const price = priceTag(dataset, current, action(place, buy, explain));
  const answer = el(
    "section.card",
    { "aria-label": "Answer", "aria-live": "polite" },
    emptyState("No answer yet", el("p", "Write a query, or start from an example.")),
  );
  let asked = "";

  function submitted() {
    asked = editor.box.value;
    return "tolerance" in current() ? price.quote(current()) : ask(current());
  }
  async function buy() {
    const query = price.offer();
    asked = editor.box.value;
    if (await acceptsPrice(query.max_cost)) await ask(query);
  }
  async function ask(query) {
    answer.ariaBusy = "true";
    try {
      const reply = await call("POST", datasetPath(dataset.name, "/queries"), query);
      fill(answer, answerView(query, reply)).scrollIntoView({ block: "nearest" });
    } finally {
      answer.ariaBusy = null;
      price.expire();
      refresh();
    }
  }
  function oninput() {
    drafts.set(dataset.name, editor.query());
    editor.box.ariaInvalid = null;
    fill(place);
    price.expire();
  }

  const examples = examplesFor(dataset);
  const example = ([label, query]) => button(label, () => editor.load(query), "chip");
  editor.box.placeholder = examples[0][1].where;
  const form = el(
    "form.card",
    { oninput, onsubmit: action(place, submitted, explain) },
    field("Query", editor.box, HINT),
    place,
    el("div.chips", el("span.hint", "Examples"), examples.map(example)),
    editor.groups,
    precision.node,
    price.node,
  );
  editor.load(drafts.get(dataset.name) ?? {});

  return el(
    "div.workspace",
    el("div.stack", form, answer),
    el(
      "aside.stack",
      columnsPanel(dataset.schema, editor),
      !isIndependent(dataset.policy.mechanism) && syntheticPanel(dataset),
    ),
  );
}
