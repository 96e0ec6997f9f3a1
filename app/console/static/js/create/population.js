// Whose data it is, and the total that the upload would bring them.

import { call, get, populationPath } from "../api.js";
import { el, fill } from "../dom.js";
import { sentence } from "../format.js";
import { populationLink } from "../links.js";
import { capOf, totalOf } from "../populations/words.js";
import { field, identifierInput, optionCards } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { notice } from "../ui/states.js";

const LEAD =
  "Whose data is this? The budgets of all datasets on the same people add up, even after a " +
  "deletion, and a dataset cannot be moved to another population.";
const HINT = "Use one name for all tables that may share people. A new name makes a population.";
const MOST_NAMED = 4;

function datasetsOf({ datasets }) {
  const names = [...new Set(datasets.map(({ name }) => name))];
  const more = names.length - MOST_NAMED;
  return names.slice(0, MOST_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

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
  // Nothing is chosen for the admin, who alone knows whether these are the same people.
  const input = identifierInput({ required: true, value: stored, placeholder: "such as patients" });
  const [known, total] = [el("div.stack.shown"), el("div")];
  let options = optionCards([]);
  function list({ items }) {
    const option = (each) => [each.name, each.name, datasetsOf(each) || "No datasets yet"];
    options = optionCards(items.map(option), input.value);
    options.node.addEventListener("input", () => (input.value = options.chosen()));
    fill(known, items.length > 0 && options.node);
  }
  input.addEventListener("input", () => options.choose(input.value));
  // The list is only a convenience, so its failure is not shown.
  get("v1/populations").then(list, () => {});
  const value = () => ({ population: input.value, ...part() });
  return {
    node: card(
      "7. Population",
      LEAD,
      known,
      el("div.fields.roomy", field("Population", input, HINT)),
      total,
    ),
    value,
    set: (name) => options.choose((input.value = name)),
    /** False until one is named. */
    quote: ({ epsilon, delta }) =>
      input.validity.valid &&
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
