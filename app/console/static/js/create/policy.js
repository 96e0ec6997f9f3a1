// The fields of a policy.

import { el } from "../dom.js";
import { fromPercent, toPercent } from "../format.js";
import { MECHANISMS } from "../mechanisms.js";
import { field, numberInput, select } from "../ui/forms.js";

const PERCENTAGES = new Set(["accuracy", "confidence"]);
const DEFAULTS = { epsilon: 1, accuracy: 0.01, confidence: 0.95, mechanism: "median" };

export function policyEditor(stored) {
  const automatic = { placeholder: "Automatic" };
  const inputs = {
    epsilon: numberInput({ min: 0.0001, max: 100, required: true }),
    accuracy: numberInput({ min: 0, max: 50, ...automatic }),
    delta: numberInput({ min: 0, max: 0.1, ...automatic }),
    confidence: numberInput({ min: 50, max: 100, required: true }),
    expected_queries: numberInput({ min: 1, step: 1, placeholder: "Not known" }),
    m: numberInput({ min: 1, step: 1, ...automatic }),
  };
  const mechanism = select(Object.entries(MECHANISMS));
  const size = field("Database size m", inputs.m);
  const reveal = () => (size.hidden = inputs.m.disabled = mechanism.value !== "paper-basic");
  mechanism.addEventListener("input", reveal);

  function set(policy, names) {
    for (const name of names) {
      const figure = policy[name];
      inputs[name].value = figure && PERCENTAGES.has(name) ? toPercent(figure) : (figure ?? "");
    }
    mechanism.value = policy.mechanism;
    reveal();
  }
  function value() {
    const given = Object.entries(inputs).filter(([, input]) => input.value && !input.disabled);
    const figures = given.map(([name, { valueAsNumber: figure }]) => [
      name,
      PERCENTAGES.has(name) ? fromPercent(figure) : figure,
    ]);
    return { ...Object.fromEntries(figures), mechanism: mechanism.value };
  }
  set(stored ?? DEFAULTS, Object.keys(inputs));

  return {
    value,
    /** The fields that are out of range, or empty and needed. */
    fault: () => Object.values(inputs).find((input) => input.willValidate && !input.validity.valid),
    fields: [
      field("Epsilon", inputs.epsilon, "Smaller is more private."),
      field("Accuracy (% of rows)", inputs.accuracy, "The bound on every answer."),
      field("Confidence (%)", inputs.confidence, "That all answers keep to it."),
      field("Delta", inputs.delta, "By default at most 0.000001."),
      field("Expected queries", inputs.expected_queries, "Used if accuracy is empty."),
      field("Mechanism", mechanism),
      size,
    ],
    /** Leaves delta alone: the planner's came from an estimate of the rows, not the real number. */
    adopt(policy) {
      set(policy, ["epsilon", "accuracy", "expected_queries", "m"]);
      mechanism.dispatchEvent(new Event("input", { bubbles: true }));
      mechanism.focus({ preventScroll: true });
    },
  };
}
