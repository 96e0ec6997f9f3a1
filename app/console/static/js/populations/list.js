// The list of populations.

import { call, get, populationPath } from "../api.js";
import { el } from "../dom.js";
import { number } from "../format.js";
import { go, populationLink } from "../links.js";
import { action, field, identifierInput, submit } from "../ui/forms.js";
import { pageHeader } from "../ui/parts.js";
import { table } from "../ui/tables.js";
import { capOf, totalOf } from "./words.js";

const LEAD =
  "A population is the people behind some datasets. What they risk is the total of all those " +
  "budgets, and a cap refuses any upload that would pass it.";

const COLUMNS = [
  {
    title: "Population",
    cell: ({ name }) => el("a.name", { href: populationLink(name) }, name),
    kind: "wide",
  },
  { title: "Datasets", cell: ({ datasets }) => number(datasets.length), kind: "figure" },
  { title: "Total", cell: totalOf, kind: "short" },
  { title: "Cap", cell: capOf, kind: "short" },
];

export async function populationsPage() {
  const { items } = await get("v1/populations");
  const [name, place] = [identifierInput({ required: true }), el("div")];
  const onsubmit = action(place, async () => {
    const made = await call("PUT", populationPath(name.value), {});
    go(populationLink(made.name));
  });
  return [
    pageHeader("Populations", LEAD),
    el(
      "div.card",
      el("form.inline", { onsubmit }, field("Name", name), submit("Add population")),
      place,
      table("Populations", COLUMNS, items),
    ),
  ];
}
