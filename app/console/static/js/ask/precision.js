// The choice between a standard answer, a tighter one and the model's guess.

import { el, newId } from "../dom.js";
import { exactPercent, plural } from "../format.js";
import { isIndependent, isPaper } from "../mechanisms.js";
import { field, numberInput } from "../ui/forms.js";

export function precisionPicker({ plan, policy }) {
  const group = newId();
  const option = (value, title, text) =>
    el(
      "label.option",
      el("input", { type: "radio", name: group, value, checked: value === "standard" }),
      el("span", el("strong", title), el("small", text)),
    );
  const rows = numberInput({
    min: 1,
    step: 1,
    required: true,
    value: Math.ceil(plan.error_bound / 10) || 1,
  });
  const promise = `With ${exactPercent(policy.confidence)} confidence, for each count alone.`;
  const tolerance = field("Within how many rows", rows, promise);
  const node = el(
    "fieldset",
    el("legend", "Precision"),
    el(
      "div.options",
      option("standard", "Standard", `Within ±${plural(plan.error_bound, "row")}`),
      !isPaper(policy.mechanism) && option("tighter", "Tighter", "Paid for from the budget"),
      !isIndependent(policy.mechanism) &&
        option("guess", "Unchecked guess", "Free, with no promise"),
    ),
    tolerance,
  );
  const chosen = () => node.querySelector(":checked").value;
  const reveal = () => (tolerance.hidden = rows.disabled = chosen() !== "tighter");
  node.addEventListener("input", reveal);
  reveal();
  return {
    node,
    fields() {
      if (chosen() === "tighter") return { tolerance: rows.valueAsNumber || 0 };
      return chosen() === "guess" ? { unchecked: true } : {};
    },
  };
}
