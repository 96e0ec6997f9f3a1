// One population: its total, its cap and its datasets.

import { call, get, populationPath } from "../api.js";
import { el, fill } from "../dom.js";
import { populationLink } from "../links.js";
import { confirmed } from "../ui/dialogs.js";
import { action, field, numberInput, submit } from "../ui/forms.js";
import { backLink, card, pageHeader } from "../ui/parts.js";
import { accountTiles, membersTable } from "./account.js";
import { populationsPage } from "./list.js";
import { reportPage } from "./report.js";
import { METHOD, capOf } from "./words.js";

const CAP =
  "An upload that would pass the cap is refused, on every server. Where datasets are chosen in the " +
  "light of earlier answers, the cap is the promise. Leave a field empty for no limit.";

const isLooser = (cap, old) =>
  Object.keys(cap).some((limit) => (cap[limit] ?? Infinity) > (old[limit] ?? Infinity));

function capForm(population, onSet) {
  const input = (limit, max) =>
    numberInput({ min: 0, max, value: population[limit], placeholder: "No limit" });
  const [epsilon, delta, place] = [input("max_epsilon"), input("max_delta", 1), el("div")];
  const figure = ({ value, valueAsNumber }) => (value ? valueAsNumber : null);
  const onsubmit = action(place, async () => {
    const cap = { max_epsilon: figure(epsilon), max_delta: figure(delta) };
    const question = {
      title: "Loosen the cap?",
      text: `It is ${capOf(population)} now. The auditor's report lists every cap that was set.`,
      verb: "Loosen the cap",
    };
    if (isLooser(cap, population) && !(await confirmed(question))) return;
    population = await call("PUT", populationPath(population.name), cap);
    onSet(population);
  });
  const fields = [field("Most epsilon", epsilon), field("Most delta", delta)];
  return [el("form.inline", { onsubmit }, fields, submit("Set the cap")), place];
}

export async function populationPage(_context, name, step) {
  if (!name) return populationsPage();
  if (step === "report") return reportPage(name);
  const population = await get(populationPath(name));
  const account = el("div", { role: "status" }, accountTiles(population));
  const report = el("a.button", { href: populationLink(name, "report") }, "Auditor's report");
  return [
    el(
      "div",
      backLink("#/populations", "All populations"),
      pageHeader(population.name, "All datasets on these people, in one account.", report),
    ),
    card("Total", METHOD, account, membersTable(population)),
    card(
      "Cap",
      CAP,
      capForm(population, (capped) => fill(account, accountTiles(capped))),
    ),
  ];
}
