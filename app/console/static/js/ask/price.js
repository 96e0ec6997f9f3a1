// The price of the query in the form, quoted as it is typed. Quotes are free.

import { call, datasetPath } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, sentence } from "../format.js";
import { isIndependent } from "../mechanisms.js";
import { submit, whenSettled } from "../ui/forms.js";

function words(query, { max_cost: most, refusal }, mechanism) {
  if (refusal) return sentence(refusal.detail);
  if (query.unchecked) return "Free.";
  if (most === 0) return "Free: it has been answered before.";
  if (query.tolerance || isIndependent(mechanism)) return `Costs ${percent(most)} of the budget.`;
  return `Free if the model has it right, and at most ${percent(most)} of the budget.`;
}

/** `current()` gives the query in the form. */
export function priceTag({ name, policy }, current) {
  const button = submit("Ask");
  const text = el("p.price", { role: "status" });
  let shown = null;

  function show(query, quote) {
    shown = quote && !quote.refusal ? { key: JSON.stringify(query), price: quote.max_cost } : null;
    fill(text, quote && words(query, quote, policy.mechanism));
    if (!("tolerance" in query) || shown?.price === 0) fill(button, "Ask");
    else fill(button, shown ? `Buy for ${percent(shown.price)}` : "Show the price");
  }
  async function quote(query) {
    // The limit lifts the server's default one. A purchase is held to the quoted price instead.
    const reply = await call("POST", datasetPath(name, "/quotes"), { ...query, max_cost: 1 });
    if (JSON.stringify(query) === JSON.stringify(current())) show(query, reply);
  }
  // Half-typed text is often refused. That is said only once the query is asked.
  const later = whenSettled(() => button.isConnected && quote(current()).catch(() => {}));

  return {
    node: el("div.actions", button, text),
    quote,
    /** The price on the page, if it is the price of this very query. */
    shownFor: (query) => (shown?.key === JSON.stringify(query) ? shown.price : null),
    expire() {
      show(current(), null);
      later();
    },
  };
}
