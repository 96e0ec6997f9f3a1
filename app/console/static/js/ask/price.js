// The price of the query in the form, quoted as it is typed. Quotes are free.

import { call, datasetPath } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, sentence } from "../format.js";
import { isIndependent } from "../mechanisms.js";
import { button, submit, whenSettled } from "../ui/forms.js";

function words(query, { max_cost: most, refusal }, mechanism) {
  if (refusal) return sentence(refusal.detail);
  if (query.unchecked) return "Free.";
  if (most === 0) return "Free: it has been answered before.";
  if (query.tolerance || isIndependent(mechanism)) return `Costs ${percent(most)} of the budget.`;
  return `Free if the model has it right, and at most ${percent(most)} of the budget.`;
}

/**
 * `current()` gives the query in the form. A tighter answer is bought by a button of its own,
 * which is there only while it shows that query's price, so no double click or Enter can buy one.
 */
export function priceTag({ name, policy }, current, onBuy) {
  const ask = submit("Ask");
  const buy = button("", onBuy, "primary");
  const text = el("p.price", { role: "status" });
  let offer = null;

  function show(query, quote) {
    const tighter = "tolerance" in query;
    offer = tighter && quote && !quote.refusal ? { ...query, max_cost: quote.max_cost } : null;
    fill(text, quote && words(query, quote, policy.mechanism));
    fill(ask, tighter ? "Show the price" : "Ask").classList.toggle("primary", !tighter);
    fill(buy, offer?.max_cost ? `Buy for ${percent(offer.max_cost)}` : "Get it for free");
    if (!offer && document.activeElement === buy) ask.focus({ preventScroll: true });
    buy.hidden = !offer;
  }
  async function quote(query) {
    // The limit lifts the server's default one. A purchase is held to the quoted price instead.
    const reply = await call("POST", datasetPath(name, "/quotes"), { ...query, max_cost: 1 });
    if (JSON.stringify(query) === JSON.stringify(current())) show(query, reply);
  }
  // Half-typed text is often refused. That is said only once the query is asked.
  const later = whenSettled(() => ask.isConnected && quote(current()).catch(() => {}));

  return {
    node: el("div.actions", ask, buy, text),
    quote,
    /** The tighter query on offer, with its price as `max_cost`, so that it cannot cost more. */
    offer: () => offer,
    expire() {
      show(current(), null);
      later();
    },
  };
}
