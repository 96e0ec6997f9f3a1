// Every charge, of a live dataset or a deleted one.

import { datasetPath } from "../api.js";
import { el, own } from "../dom.js";
import { number, percent, time } from "../format.js";
import { backLink, card, pageHeader, queryText } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { pagedTable } from "../ui/tables.js";

const PAYS_FOR = {
  survey: "Opening survey",
  verdict: "Hard verdict",
  count: "Noisy count",
  direct: "Purchase",
  reserved: "Request in hand",
  forfeit: "Forfeited reservation",
};

const COLUMNS = [
  {
    title: "Line",
    cell: (line) => (line.number === null ? "–" : number(line.number)),
    kind: "figure",
  },
  { title: "When", cell: (line) => time(line.time), kind: "short" },
  { title: "Who", cell: ({ analyst }) => own(analyst) },
  { title: "Pays for", cell: ({ kind }) => PAYS_FOR[kind] ?? kind, kind: "short" },
  {
    title: "For",
    cell: ({ condition }) => condition && queryText(condition),
    kind: "wide",
  },
  { title: "Answered", cell: ({ answered }) => number(answered), kind: "figure" },
  { title: "Cost", cell: ({ cost }) => percent(cost), kind: "figure" },
];

export async function ledgerTab(_context, { name, id }) {
  return card(
    "Ledger",
    "Every charge, newest first, as a share of the whole budget. Easy answers and repeats are " +
      "free, so they have no line.",
    await pagedTable({
      label: "Ledger",
      columns: COLUMNS,
      path: datasetPath(name, "/ledger"),
      parameters: { dataset_id: id },
      empty: emptyState("Nothing has been charged"),
    }),
  );
}

export async function deletedPage(context, name, id) {
  return [
    el("div", backLink(), pageHeader(name, "This dataset was deleted. Its ledger remains.")),
    await ledgerTab(context, { name, id }),
  ];
}
