// The price of the statement in the form, quoted as it is typed. Quotes are free.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, plural, sentence } from "../format.js";
import { plusMinus } from "../result/rounding.js";
import { button, submit, whenSettled } from "../ui/forms.js";
import { marginsTable } from "./margins.js";
import { isPurchase } from "./precision.js";

/** It lifts the server's default limit on a purchase, which is held to the quoted price instead. */
const quoteFor = (request) =>
  call("POST", "v1/statements/quotes", { ...request, max_cost: request.tolerance && 1 });

/** A purchase that would leave the likely ranges much as they are is advised against. */
const isIdle = ({ max_cost: most, margins }) =>
  most > 0 &&
  margins?.narrows === false &&
  (margins.best !== null || margins.now.flat().some((half) => half !== null));

/** Each of several datasets is charged apart. */
export const whoseBudget = ({ parts }) => (parts ? "each dataset's budget" : "the budget");

const amount = ({ tolerance, cost }) => (tolerance ? plural(tolerance, "row") : percent(cost));

function gain({ margins }) {
  if (!margins?.best) return "";
  const { column, now, after } = margins.best;
  if (!margins.result.models?.length)
    return `It should narrow ${column} from about ${plusMinus(now)} to ${plusMinus(after)}.`;
  // A model's margins may be those of logarithms, or of the counts behind a test.
  return `It should cut the privacy noise by about ${Math.round(100 * (1 - after / now))}%.`;
}

function adviceAgainst({ margins, offer }) {
  if (!margins.best) return "Not worth buying: the answer's margin is 0.";
  const advice = "Not worth buying: on the whole it would hardly narrow the answer.";
  if (!offer) return advice;
  const within = offer.tolerance ? `Within ${amount(offer)} it` : "A larger purchase";
  return `${advice} ${within} would, for ${percent(offer.cost)}.`;
}

function words(quote, { spend }, { hard_query_cost: each }) {
  const { min_cost: least, max_cost: most, refusal } = quote;
  if (refusal) return sentence(refusal.detail);
  if (most === 0 && spend && quote.margins)
    return "Free, since it was bought before. Name another share to buy more.";
  if (most === 0) return "Free.";
  if (isIdle(quote)) return adviceAgainst(quote);
  if (least > 0) return `Costs ${percent(least)} of ${whoseBudget(quote)}. ${gain(quote)}`.trim();
  return `Usually free. Each count that the model has wrong costs ${percent(each)} of the budget.`;
}

/**
 * `current()` gives the request in the form. A tighter answer is bought by a button of its own,
 * which is there only while it shows that request's price, so no double click or Enter can buy one.
 * `onOffer` puts into the form a purchase that the server suggests.
 */
export function priceTag({ plan, schema }, current, onBuy, onOffer) {
  const ask = submit("Ask");
  const buy = button("", onBuy);
  const text = el("p.price", { role: "status" });
  const margins = el("div.stack.shown");
  const retry = button("", () => onOffer(suggested));
  let offer = null;
  let suggested = null;
  // The quote for what is in the form, so that asking need not wait for a second one.
  let known = null;

  function show(request, quote) {
    const tighter = isPurchase(request);
    offer = tighter && quote && !quote.refusal ? quote : null;
    const idle = offer && isIdle(offer);
    suggested = tighter && quote?.offer;
    fill(text, quote && words(quote, request, plan));
    fill(
      margins,
      tighter && quote?.max_cost > 0 && quote.margins && marginsTable(quote.margins, schema),
    );
    fill(ask, tighter ? "Show the price" : "Ask").classList.toggle("primary", !tighter);
    const price =
      offer?.max_cost && `${idle ? "Buy anyway," : "Buy"} for ${percent(offer.max_cost)}`;
    fill(buy, price || "Get it for free").classList.toggle("primary", !idle);
    fill(retry, suggested && `Try ${amount(suggested)}`);
    for (const [each, shown] of [
      [buy, offer],
      [retry, suggested],
    ]) {
      if (!shown && document.activeElement === each) ask.focus({ preventScroll: true });
      each.hidden = !shown;
    }
  }
  async function quote(request) {
    const key = JSON.stringify(request);
    const isCurrent = () => key === JSON.stringify(current());
    if (isPurchase(request) && !text.hasChildNodes()) fill(text, "Working out the gain…");
    if (known?.key !== key) known = { key, reply: quoteFor(request) };
    let reply = null;
    try {
      return (reply = await known.reply);
    } finally {
      if (!reply || reply.refusal || isPurchase(request)) known = null;
      if (isCurrent()) show(request, reply);
    }
  }
  // Half-typed text is often refused. That is said only once the statement is asked.
  const later = whenSettled(() => ask.isConnected && quote(current()).catch(() => {}), 400);

  return {
    node: [el("div.actions", ask, retry, buy, text), margins],
    quote,
    /** The quote that the button to buy shows. */
    offer: () => offer,
    expire() {
      known = null;
      show(current(), null);
      later();
    },
  };
}
