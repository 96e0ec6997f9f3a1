// Whose data it is, and the total that the upload would bring them.

import { call, get, populationPath } from "../api.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { populationLink } from "../links.js";
import { capOf, totalOf } from "../populations/words.js";
import { field, identifierInput, suggestions } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { notice } from "../ui/states.js";

const LEAD = "The budgets of all datasets on the same people add up, even after a deletion.";
const HINT = "Use one name for all tables that may share people. A new name makes a population.";

/** A quote for an upload, in words. */
export function bringing({ now, after, new: isNew }) {
  const from = now.epsilon > 0 ? ` from ${totalOf(now)}` : "";
  const cap = capOf(after) === "None" ? "It has no cap." : `Its cap is ${capOf(after)}.`;
  const same = now.epsilon === after.epsilon && now.delta === after.delta;
  return same
    ? `Population ${after.name} stays at ${totalOf(after)}, since these people are new. ${cap}`
    : `This brings ${isNew ? "the new " : ""}population ${after.name}${from} to ${totalOf(after)}. ${cap}`;
}

export const capRefusal = ({ detail }, { name }, tone = "error") =>
  notice(
    tone,
    "The cap does not allow it",
    sentence(detail),
    el("a", { href: populationLink(name) }, `See the account of ${name}`),
  );

/** `part()` gives the upload's `series` and `new_people`. */
export function populationCard(stored, part) {
  const input = identifierInput({ required: true, value: stored ?? "default" });
  const [names, total] = [suggestions([]), el("div")];
  input.setAttribute("list", names.id);
  // The list is only a convenience, so its failure is not shown.
  get("v1/populations").then(
    ({ items }) => names.append(...items.map(({ name }) => new Option(name))),
    () => {},
  );
  const value = () => ({ population: input.value, ...part() });
  return {
    node: card(
      "7. Population",
      LEAD,
      el("div.fields.roomy", field("Population", input, HINT), names),
      total,
    ),
    value,
    set: (name) => (input.value = name),
    quote: ({ epsilon, delta }) =>
      call("POST", populationPath(input.value, "/quotes"), { epsilon, delta, ...part() }),
    show: (quote) =>
      fill(
        total,
        quote?.refusal
          ? capRefusal(quote.refusal, quote.after, "warning")
          : quote && el("p", { role: "status" }, bringing(quote)),
      ),
  };
}
