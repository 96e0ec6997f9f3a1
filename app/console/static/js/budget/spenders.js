// Who has spent what of a dataset's budget.

import { el } from "../dom.js";
import { exactPercent, number, percent } from "../format.js";
import { datasetLink } from "../links.js";
import { analystName, meter } from "../ui/parts.js";
import { table } from "../ui/tables.js";

const USES = {
  survey: "building the model",
  verdict: "correcting the model",
  count: "noisy counts",
  direct: "purchases",
  forfeit: "failed requests",
};

function uses({ kinds = {} }) {
  const parts = Object.entries(kinds).sort((a, b) => b[1] - a[1]);
  const spell = ([kind, share]) =>
    `${parts.length > 1 ? `${percent(share)} on ` : ""}${USES[kind] ?? kind}`;
  return parts.map(spell).join(", ");
}

/** `by` is the server's list of spenders. Those with a grant are listed even if they never asked. */
export function spendersCard({ name, budget }, by, grants) {
  const shares = new Map(grants.map((grant) => [grant.analyst, grant.budget_share]));
  const idle = grants.filter(({ analyst }) => !by.some((line) => line.analyst === analyst));
  const lines = [...by, ...idle.map((grant) => ({ ...grant, queries: 0 }))];
  const limit = ({ analyst }) => {
    if (shares.has(analyst)) return exactPercent(shares.get(analyst));
    return analyst !== null && (analyst === "admin" ? "No limit" : "No access");
  };
  const columns = [
    {
      title: "Who",
      cell: (line) => (line.analyst === null ? el("em", "Opening survey") : analystName(line)),
    },
    {
      title: "Spent",
      cell: ({ spent }) => el("span.gauge", percent(spent), meter(spent)),
      kind: "figure",
    },
    { title: "On", cell: uses, kind: "wide" },
    { title: "May spend", cell: limit, kind: "figure" },
    {
      title: "Requests",
      cell: (line) => line.analyst !== null && number(line.queries),
      kind: "figure",
    },
  ];
  const lead = `${percent(budget.spent)} of the budget is spent, and ${percent(budget.remaining)} is left.`;
  return el(
    "section.card",
    el(
      "header.page-header",
      el(
        "div",
        el("h2", "Who spent what"),
        el("p.lead", lead, !grants.length && " No analyst has access yet."),
      ),
      el(
        grants.length ? "a.button" : "a.button.primary",
        { href: datasetLink(name, "access") },
        "Invite an analyst",
      ),
    ),
    lines.length > 0 && table("Spenders", columns, lines),
  );
}
