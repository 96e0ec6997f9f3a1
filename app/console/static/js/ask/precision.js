// The choice between a standard answer, a tighter one and the model's guess.

import { el } from "../dom.js";
import { exactPercent } from "../format.js";
import { isIndependent, isPaper } from "../mechanisms.js";
import { checkbox, field, numberInput, optionCards } from "../ui/forms.js";

export function precisionPicker({ plan, policy, outlook }) {
  const rows = numberInput({
    min: 1,
    step: 1,
    required: true,
    value:
      Number(
        Math.ceil(outlook ? outlook.likely_error / 2 : plan.error_bound / 10).toPrecision(1),
      ) || 1,
  });
  const promise = `For each count behind the result, with ${exactPercent(policy.confidence)} confidence.`;
  const tolerance = field("Within how many rows", rows, promise);
  const {
    node: cards,
    chosen,
    choose,
  } = optionCards(
    [
      [
        "standard",
        "Standard",
        isIndependent(policy.mechanism) ? "Paid for from the budget" : "Checked, and usually free",
      ],
      !isPaper(policy.mechanism) && ["tighter", "Tighter", "Bought at a price that you see first"],
      !isIndependent(policy.mechanism) && ["guess", "Unchecked", "Always free, with no guarantee"],
    ],
    "standard",
  );
  const sampled = checkbox("Add sampling error, to speak of the population behind the table");
  const sampling = sampled.control;
  const node = el("fieldset", el("legend", "Precision"), cards, tolerance, sampled);
  const reveal = () => (tolerance.hidden = rows.disabled = chosen() !== "tighter");
  node.addEventListener("input", reveal);
  reveal();
  return {
    node,
    setTolerance(value) {
      rows.value = value;
      rows.dispatchEvent(new Event("input", { bubbles: true }));
    },
    load({ tolerance, unchecked, sampling: wanted }) {
      sampling.checked = Boolean(wanted);
      if (tolerance) rows.value = tolerance;
      choose(tolerance ? "tighter" : unchecked ? "guess" : "standard");
      reveal();
    },
    fields: () => ({
      ...(chosen() === "tighter" && { tolerance: rows.valueAsNumber || 0 }),
      ...(chosen() === "guess" && { unchecked: true }),
      ...(sampling.checked && { sampling: true }),
    }),
  };
}
