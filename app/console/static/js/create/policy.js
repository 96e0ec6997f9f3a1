// A policy: a privacy level in plain words, and the rest under Advanced.

import { el, fill } from "../dom.js";
import { fromPercent, toPercent } from "../format.js";
import { MECHANISMS } from "../mechanisms.js";
import { field, numberInput, optionCards, select } from "../ui/forms.js";
import { card } from "../ui/parts.js";

const PERCENTAGES = new Set(["accuracy", "confidence"]);
const DEFAULTS = { epsilon: 1 };
const LEVELS = [
  [0.5, "Strict", "For the most sensitive records"],
  [1, "Standard", "A common choice"],
  [2, "Relaxed", "For smaller or less sensitive tables"],
];
const LEAD = "One promise covers all the answers that anyone ever gets. Stricter means more noise.";

/** Epsilon bounds the odds that the answers can add. Delta is the chance that the bound fails. */
function meaning(epsilon) {
  const sure = 100 / (1 + Math.exp(-epsilon));
  if (!(epsilon > 0)) return null;
  if (sure > 99)
    return `At epsilon ${epsilon} the promise means little: the answers may reveal one person's record.`;
  return (
    "Suppose that someone knows everyone else's records, and is 50:50 on a fact about one person. " +
    `All the answers together can make them at most ${Math.ceil(sure)}% sure, but for a tiny chance. ` +
    "What holds for people in general can still be learnt."
  );
}

export function policyEditor(stored) {
  const automatic = { placeholder: "Automatic" };
  const inputs = {
    epsilon: numberInput({ min: 0.0001, max: 100, required: true }),
    accuracy: numberInput({ min: 0, max: 50, ...automatic }),
    delta: numberInput({ min: 0, max: 0.1, ...automatic }),
    confidence: numberInput({ min: 50, max: 100, placeholder: "95" }),
    expected_queries: numberInput({ min: 1, step: 1, placeholder: "Not known" }),
    m: numberInput({ min: 1, step: 1, ...automatic }),
  };
  const mechanism = select([["", "Recommended"], ...Object.entries(MECHANISMS)]);
  const size = field("Database size m", inputs.m);
  const reveal = () => (size.hidden = inputs.m.disabled = mechanism.value !== "paper-basic");
  mechanism.addEventListener("input", reveal);
  const levels = optionCards(
    LEVELS.map(([epsilon, title, text]) => [
      String(epsilon),
      title,
      `${text}. Epsilon\u00a0${epsilon}.`,
    ]),
  );
  const explained = el("p", { role: "status" });
  function explain() {
    levels.choose(String(inputs.epsilon.valueAsNumber));
    fill(explained, meaning(inputs.epsilon.valueAsNumber));
  }
  inputs.epsilon.addEventListener("input", explain);
  levels.node.addEventListener("input", () => {
    inputs.epsilon.value = levels.chosen();
    explain();
  });

  function set(policy, names) {
    for (const name of names) {
      const figure = policy[name];
      inputs[name].value = figure && PERCENTAGES.has(name) ? toPercent(figure) : (figure ?? "");
    }
    mechanism.value = policy.mechanism ?? "";
    reveal();
    explain();
  }
  function value() {
    const given = Object.entries(inputs).filter(([, input]) => input.value && !input.disabled);
    const figures = given.map(([name, { valueAsNumber: figure }]) => [
      name,
      PERCENTAGES.has(name) ? fromPercent(figure) : figure,
    ]);
    return Object.fromEntries(
      mechanism.value ? [...figures, ["mechanism", mechanism.value]] : figures,
    );
  }
  set(stored ?? DEFAULTS, Object.keys(inputs));

  const advanced = el(
    "details",
    { open: !levels.chosen() },
    el("summary", "Advanced"),
    el(
      "div.fields",
      field("Epsilon", inputs.epsilon, "Smaller is more private."),
      field("Delta", inputs.delta, "By default at most 0.000001."),
      field("Accuracy (% of rows)", inputs.accuracy, "The guarantee on every count."),
      field("Confidence (%)", inputs.confidence, "That all answers keep to it."),
      field("Expected queries", inputs.expected_queries, "Used if accuracy is empty."),
      field("Mechanism", mechanism),
      size,
    ),
  );

  // For each control that holds the planner's value: that value, and the admin's own before it.
  const adopted = new Map();
  const controls = [...Object.values(inputs), mechanism];

  return {
    value,
    node: card("5. Privacy level", LEAD, levels.node, explained, advanced),
    /** Of a series' latest part. What followed from that part's number of rows is left open. */
    follow: ({ epsilon, confidence, mechanism }) =>
      set({ epsilon, confidence, mechanism }, Object.keys(inputs)),
    /** Leaves delta alone: the planner's came from the form's number of rows, not the upload's. */
    adopt(policy) {
      const before = controls.map((control) => control.value);
      set(policy, ["epsilon", "accuracy", "expected_queries", "m"]);
      controls.forEach((control, at) => {
        if (control.value === before[at]) return;
        const earlier = adopted.get(control);
        const own = earlier?.planned === before[at] ? earlier.own : before[at];
        adopted.set(control, { planned: control.value, own });
      });
      advanced.open = true;
      mechanism.dispatchEvent(new Event("input", { bubbles: true }));
      mechanism.focus({ preventScroll: true });
    },
    /** Takes back what was adopted, which followed from the number of rows. */
    forgetAdopted() {
      if (!adopted.size) return;
      for (const [control, { planned, own }] of adopted)
        if (control.value === planned) control.value = own;
      adopted.clear();
      reveal();
      explain();
    },
  };
}
