// The price of the statement in the form, quoted as it is typed. Quotes are free.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, plural, sentence } from "../format.js";
import { plusMinus } from "../result/rounding.js";
import { button, submit, whenSettled } from "../ui/forms.js";

/** It lifts the server's default limit on a purchase, which is held to the quoted price instead. */
const quoteFor = (request) =>
  call("POST", "v1/statements/quotes", { ...request, max_cost: request.tolerance && 1 });

/** A purchase that would leave the likely ranges much as they are is not offered. */
const isIdle = ({ max_cost: most, margins }) =>
  most > 0 && margins?.narrows === false && margins.now.flat().some((half) => half !== null);

function outlook({ margins, offer }) {
  if (!margins?.best) return "";
  const { column, now, after } = margins.best;
  if (margins.narrows)
    return `It should narrow ${column} from about ${plusMinus(now)} to ${plusMinus(after)}.`;
  const instead = offer
    ? `Within ${plural(offer.tolerance, "row")} would, for ${percent(offer.cost)}.`
    : "Nor would any that you can afford.";
  return `This would not narrow the answer: ${column} is about ${plusMinus(now)} without it. ${instead}`;
}

function words(quote, { hard_query_cost: each }) {
  const { min_cost: least, max_cost: most, refusal } = quote;
  if (refusal) return sentence(refusal.detail);
  if (most === 0) return "Free.";
  if (isIdle(quote)) return outlook(quote) || "This would not narrow the answer: its margin is 0.";
  if (least > 0) return `Costs ${percent(least)} of the budget. ${outlook(quote)}`.trim();
  return `Usually free. Each count that the model has wrong costs ${percent(each)} of the budget.`;
}

/**
 * `current()` gives the request in the form. A tighter answer is bought by a button of its own,
 * which is there only while it shows that request's price, so no double click or Enter can buy one.
 * `onTolerance` puts into the form one that the server suggests.
 */
export function priceTag({ plan }, current, onBuy, onTolerance) {
  const ask = submit("Ask");
  const buy = button("", onBuy, "primary");
  const text = el("p.price", { role: "status" });
  const retry = button("", () => onTolerance(suggested.tolerance));
  let offer = null;
  let suggested = null;

  function show(request, quote) {
    const tighter = "tolerance" in request;
    offer = tighter && quote && !quote.refusal && !isIdle(quote) ? quote : null;
    suggested = tighter && quote?.offer;
    fill(text, quote && words(quote, plan));
    fill(ask, tighter ? "Show the price" : "Ask").classList.toggle("primary", !tighter);
    fill(buy, offer?.max_cost ? `Buy for ${percent(offer.max_cost)}` : "Get it for free");
    fill(retry, suggested && `Try ${plural(suggested.tolerance, "row")}`);
    for (const [each, shown] of [
      [buy, offer],
      [retry, suggested],
    ]) {
      if (!shown && document.activeElement === each) ask.focus({ preventScroll: true });
      each.hidden = !shown;
    }
  }
  async function quote(request) {
    const reply = await quoteFor(request);
    if (JSON.stringify(request) === JSON.stringify(current())) show(request, reply);
    return reply;
  }
  // Half-typed text is often refused. That is said only once the statement is asked.
  const later = whenSettled(() => ask.isConnected && quote(current()).catch(() => {}), 400);

  return {
    node: el("div.actions", ask, buy, retry, text),
    quote,
    /** The quote that the button to buy shows. */
    offer: () => offer,
    expire() {
      show(current(), null);
      later();
    },
  };
}
