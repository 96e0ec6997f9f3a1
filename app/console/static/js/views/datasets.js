// The list of datasets, and of series.

import { get } from "../api.js";
import { el } from "../dom.js";
import { number, percent, rowCount } from "../format.js";
import { datasetLink, deletedLink, seriesLink } from "../links.js";
import { mechanismName } from "../mechanisms.js";
import { card, meter, pageHeader, statusBadge } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { table } from "../ui/tables.js";

const figure = (title, cell) => ({ title, cell, kind: "figure" });
const named = (link) => ({
  title: "Dataset",
  cell: (dataset) => el("a.name", { href: link(dataset) }, dataset.name),
});
const ROWS = figure("Rows", rowCount);
const EPSILON = figure("Epsilon", ({ policy }) => String(policy.epsilon));

function left({ budget, share }) {
  const { remaining } = share ?? budget;
  return el("span.gauge", percent(remaining), meter(remaining));
}

const columns = (admin) => [
  named(({ name }) => datasetLink(name)),
  { title: "Status", cell: ({ status }) => statusBadge(status) },
  { title: "Mechanism", cell: ({ policy }) => mechanismName(policy.mechanism) },
  ROWS,
  figure("Likely error", ({ outlook }) => (outlook ? `±${number(outlook.likely_error)}` : "–")),
  figure("Guarantee", ({ plan }) => (plan ? `±${number(plan.error_bound)}` : "–")),
  EPSILON,
  figure("Answered", ({ answered }) => number(answered)),
  figure(admin ? "Budget left" : "Yours to spend", left),
];

export const datasetsTable = (label, datasets, admin) => table(label, columns(admin), datasets);

const SERIES_COLUMNS = [
  { ...named(({ name }) => seriesLink(name)), title: "Series" },
  { title: "Parts", cell: ({ parts }) => parts.join(", "), kind: "wide" },
  ROWS,
];

const DELETED_COLUMNS = [
  named(deletedLink),
  ROWS,
  EPSILON,
  figure("Budget spent", ({ budget }) => percent(budget.spent)),
];

function none(admin) {
  const text = admin
    ? "Upload a private table and give it one privacy budget. Analysts can then ask it questions."
    : "The admin has not given you access to a dataset.";
  return emptyState("No datasets yet", el("p", text));
}

export async function datasetsPage({ admin }) {
  const [{ items }, series, deleted] = await Promise.all([
    get("v1/datasets"),
    get("v1/series"),
    admin && get("v1/datasets?deleted=true"),
  ]);
  return [
    pageHeader(
      "Datasets",
      admin
        ? "Each has one privacy budget, shared by all who ask."
        : "The tables that you may ask.",
      admin && el("a.button.primary", { href: "#/new" }, "New dataset"),
    ),
    el("div.card", items.length ? datasetsTable("Datasets", items, admin) : none(admin)),
    series.items.length > 0 &&
      card(
        "Series",
        "Each asks several datasets at once.",
        table("Series", SERIES_COLUMNS, series.items),
      ),
    deleted.items?.length > 0 &&
      card(
        "Deleted",
        "Their rows are gone. What they spent stays on record.",
        table("Deleted datasets", DELETED_COLUMNS, deleted.items),
      ),
  ];
}
