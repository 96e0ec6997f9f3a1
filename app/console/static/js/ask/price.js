// The price of the statement in the form, quoted as it is typed. Quotes are free.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, sentence } from "../format.js";
import { button, submit, whenSettled } from "../ui/forms.js";

/** The limit lifts the server's default one. A purchase is held to the quoted price instead. */
export const quoteFor = (request) =>
  call("POST", "v1/statements/quotes", { ...request, max_cost: 1 });

function words({ min_cost: least, max_cost: most, refusal }, { hard_query_cost: each }) {
  if (refusal) return sentence(refusal.detail);
  if (most === 0) return "Free.";
  if (least > 0) return `Costs ${percent(least)} of the budget.`;
  return `Usually free. Each count that the model has wrong costs ${percent(each)} of the budget.`;
}

/**
 * `current()` gives the request in the form. A tighter answer is bought by a button of its own,
 * which is there only while it shows that request's price, so no double click or Enter can buy one.
 */
export function priceTag({ plan }, current, onBuy) {
  const ask = submit("Ask");
  const buy = button("", onBuy, "primary");
  const text = el("p.price", { role: "status" });
  let offer = null;

  function show(request, quote) {
    const tighter = "tolerance" in request;
    offer = tighter && quote && !quote.refusal ? quote : null;
    fill(text, quote && words(quote, plan));
    fill(ask, tighter ? "Show the price" : "Ask").classList.toggle("primary", !tighter);
    fill(buy, offer?.max_cost ? `Buy for ${percent(offer.max_cost)}` : "Get it for free");
    if (!offer && document.activeElement === buy) ask.focus({ preventScroll: true });
    buy.hidden = !offer;
  }
  async function quote(request) {
    const reply = await quoteFor(request);
    if (JSON.stringify(request) === JSON.stringify(current())) show(request, reply);
    return reply;
  }
  // Half-typed text is often refused. That is said only once the statement is asked.
  const later = whenSettled(() => ask.isConnected && quote(current()).catch(() => {}), 400);

  return {
    node: el("div.actions", ask, buy, text),
    quote,
    /** The quote that the button to buy shows. */
    offer: () => offer,
    expire() {
      show(current(), null);
      later();
    },
  };
}
