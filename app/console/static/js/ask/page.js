// The Ask tab.

import { ApiError, call } from "../api.js";
import { el, fill } from "../dom.js";
import { percent } from "../format.js";
import { isIndependent, isPaper } from "../mechanisms.js";
import { modelForm } from "../models/form.js";
import { DEAR, confirmed } from "../ui/dialogs.js";
import { action, button, field } from "../ui/forms.js";
import { emptyState, loading, notice } from "../ui/states.js";
import { answerView } from "./answer.js";
import { columnsPanel } from "./columns.js";
import { draftOf } from "./drafts.js";
import { createEditor } from "./editor.js";
import { examplesFor } from "./examples.js";
import { isPurchase, precisionPicker } from "./precision.js";
import { priceTag, whoseBudget } from "./price.js";
import { queryRefusal } from "./refusal.js";
import { syntheticPanel } from "./synthetic.js";

const HINT = "A whole SELECT, or only a condition to count the rows that meet it. Ctrl+Enter asks.";
const STOPPED = "The model had several counts wrong. Those that were paid for are kept.";
const SHARED =
  "Everyone who asks this dataset shares its budget, and what is spent never comes back.";

/**
 * What holds a request to its price: `max_cost` where that is certain, and else `stop_at`, at which
 * the server stops checking. Either is above DEAR only with consent. Null if that is not given.
 */
async function agreedLimit(quote, { hard_query_cost: each }) {
  const { min_cost: least, max_cost: most } = quote;
  const certain = least > 0 || most === 0;
  const limit = certain ? most : Math.max(DEAR, each);
  const verb = `${certain ? "Spend" : "Risk"} ${percent(limit)}`;
  const text = certain ? SHARED : `It is free if the model has it right. ${SHARED}`;
  if (
    limit > DEAR &&
    !(await confirmed({ title: `${verb} of ${whoseBudget(quote)}?`, text, verb }))
  )
    return null;
  return { [certain ? "max_cost" : "stop_at"]: limit };
}

export function askTab({ refresh }, dataset) {
  const editor = createEditor(dataset);
  const precision = precisionPicker(dataset);
  const draft = draftOf(dataset.name);
  function current() {
    const { sql, params, dialect } = editor.statement();
    return { sql, params, dialect, ...precision.fields() };
  }
  const place = el("div");
  const answer = el("section.card", { "aria-label": "Answer", "aria-live": "polite" });
  const clear = (text) => fill(answer, emptyState("No answer", el("p", text)));
  let asked = null;

  /** Whatever is refused, the last result goes, so that it is not taken for this one's. */
  function explain(error) {
    clear(error.code === "unreachable" ? "Asking again is safe." : "The reason is shown above.");
    return queryRefusal(error, asked, editor, dataset.schema.columns);
  }
  const handler = (work) =>
    action(
      place,
      () => {
        asked = editor.statement();
        return work(current());
      },
      explain,
    );
  const price = priceTag(
    dataset,
    current,
    handler((request) => ask(request, price.offer())),
    precision.buy,
  );

  async function submitted(request) {
    const quote = await price.quote(request);
    if (quote.refusal) {
      refresh();
      throw new ApiError(quote.refusal);
    }
    if (!isPurchase(request)) await ask(request, quote);
  }
  async function ask(request, quote) {
    const limit = await agreedLimit(quote, dataset.plan);
    if (!limit) return;
    const query = draft.query();
    fill(answer, loading(isPurchase(request) ? "Buying…" : "Asking…"));
    try {
      const reply = await call("POST", "v1/statements", { ...request, ...limit });
      const again = button(
        `Go on, for up to ${percent(limit.stop_at ?? 0)} more`,
        handler(() => submitted(request)),
      );
      const narrow = button("Narrow the ranges…", () => {
        if (editor.statement().sql !== request.sql) start(query);
        precision.buy({});
      });
      fill(
        answer,
        reply.stopped && notice("info", "Stopped, to ask before spending more", STOPPED, again),
        answerView(request, reply, dataset, !isPaper(dataset.policy.mechanism) && narrow),
      );
      answer.scrollIntoView({ block: "nearest" });
    } finally {
      price.expire();
      refresh();
    }
  }
  function oninput() {
    draft.edit({ ...editor.query(), ...precision.fields() });
    back.hidden = !draft.hasEarlier();
    editor.box.ariaInvalid = null;
    fill(place);
    price.expire();
  }
  function showDraft() {
    precision.load(draft.query());
    editor.load(draft.query());
  }
  function start(query) {
    draft.replace(query);
    showDraft();
  }
  function startModel(sql) {
    start({ sql });
    editor.box.focus();
  }
  function restore() {
    draft.restore();
    showDraft();
    editor.box.focus();
  }

  const back = button("Back to what you typed", restore, "chip");
  const examples = examplesFor(dataset);
  const example = ([label, sql]) =>
    button(label, () => start({ sql, ...precision.fields() }), "chip");
  editor.box.placeholder = examples[0][1];
  const form = el(
    "form.card",
    { oninput, onsubmit: handler(submitted) },
    field("Query", editor.box, HINT),
    place,
    el("div.chips", el("span.hint", "Examples"), examples.map(example), back),
    editor.fields,
    dataset.policy.mechanism === "median" && modelForm(dataset, startModel),
    precision.node,
    price.node,
  );
  showDraft();
  clear("Write a query, or start from an example.");

  return el(
    "div.workspace",
    form,
    answer,
    columnsPanel(dataset.schema, editor),
    !dataset.parts && !isIndependent(dataset.policy.mechanism) && syntheticPanel(dataset),
  );
}
