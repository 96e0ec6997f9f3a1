// The choice between a standard answer, a tighter one and the model's guess.

import { el } from "../dom.js";
import { exactPercent, fromPercent, toPercent } from "../format.js";
import { isIndependent, isPaper } from "../mechanisms.js";
import { button, checkbox, field, numberInput, optionCards } from "../ui/forms.js";

const FIRST_PERCENT = 2;
const SPEND = "It buys whatever narrows this statement most, and later answers gain too.";

export const isPurchase = (request) => "spend" in request || "tolerance" in request;

/**
 * A tighter answer is bought with `spend`, whose gain the model predicts. Independent noise has no
 * model, so there one names a `tolerance`. A query from the history keeps whichever it had.
 */
export function precisionPicker({ plan, policy }) {
  const independent = isIndependent(policy.mechanism);
  const share = numberInput({ min: 0.0001, max: 100, required: true, value: FIRST_PERCENT });
  const tenth = Number(Math.ceil(plan.error_bound / 10).toPrecision(1)) || 1;
  const rows = numberInput({ min: 1, step: 1, required: true, value: tenth });
  const promise = `For each count behind the result, with ${exactPercent(policy.confidence)} confidence.`;
  const spending = field("Share of the budget to spend (%)", share, SPEND);
  const tolerance = el(
    "div.stack",
    field("Within how many rows", rows, promise),
    !independent &&
      el(
        "div.actions",
        button("Spend a share instead", () => buy({}), "chip"),
      ),
  );
  const cards = optionCards(
    [
      [
        "standard",
        "Standard",
        independent ? "Paid for from the budget" : "Checked, and usually free",
      ],
      !isPaper(policy.mechanism) && ["tighter", "Tighter", "Bought, once you have seen the gain"],
      !independent && ["guess", "Unchecked", "Always free, with no guarantee"],
    ],
    "standard",
  );
  const sampled = checkbox("Add sampling error, to speak of the population behind the table");
  const sampling = sampled.control;
  const node = el("fieldset", el("legend", "Precision"), cards.node, spending, tolerance, sampled);
  let byRows = independent;

  function reveal() {
    const tighter = cards.chosen() === "tighter";
    spending.hidden = share.disabled = !tighter || byRows;
    tolerance.hidden = rows.disabled = !tighter || !byRows;
  }
  function set(query, choice) {
    byRows = Boolean(query.tolerance) || (independent && !query.spend);
    if (query.tolerance) rows.value = query.tolerance;
    if (query.spend) share.value = toPercent(query.spend);
    cards.choose(choice);
    reveal();
  }
  function buy(terms) {
    set(terms, "tighter");
    (byRows ? rows : share).focus();
    node.dispatchEvent(new Event("input", { bubbles: true }));
  }
  node.addEventListener("input", reveal);
  reveal();
  return {
    node,
    /** Chooses Tighter, at the `spend` or `tolerance` in `terms` if there is one. */
    buy,
    load(query) {
      sampling.checked = Boolean(query.sampling);
      set(
        query,
        query.spend || query.tolerance ? "tighter" : query.unchecked ? "guess" : "standard",
      );
    },
    fields: () => ({
      ...(!share.disabled && { spend: fromPercent(share.valueAsNumber || 0) }),
      ...(!rows.disabled && { tolerance: rows.valueAsNumber || 0 }),
      ...(cards.chosen() === "guess" && { unchecked: true }),
      ...(sampling.checked && { sampling: true }),
    }),
  };
}
