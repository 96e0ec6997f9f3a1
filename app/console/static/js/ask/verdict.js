// How an answer came about: its kind, its cost, and the revision that it describes.

import { el } from "../dom.js";
import { cost, percent } from "../format.js";
import { facts, kindBadge } from "../ui/parts.js";
import { table } from "../ui/tables.js";
import { revisionName } from "../views/revisions.js";

const KINDS = {
  easy: "The model's estimate, checked against the table.",
  hard: "The model was wrong, so noisy counts were paid for.",
  direct: "Noisy counts or sums were bought for it.",
  repeat: "Answered before, and given again.",
  unchecked: "The model's estimate, not checked.",
};
// A regression, a curve or a test reads no row unless it is bought.
const FITTED_KINDS = {
  ...KINDS,
  repeat: "Bought before, and fitted again.",
  unchecked: "Fitted on what has been released so far, without reading the table.",
};

/** What each of the reply's kinds means, by kind. A query's groups may differ in theirs. */
export function kindsOf(reply) {
  const meanings = reply.models?.length ? FITTED_KINDS : KINDS;
  const kinds = (reply.groups ?? [reply]).map(({ kind }) => kind).filter(Boolean);
  return new Map(kinds.map((kind) => [kind, meanings[kind]]));
}

const PART_COLUMNS = [
  { title: "Dataset", cell: ({ dataset }) => dataset },
  { title: "Kind", cell: ({ kind }) => kindBadge(kind) },
  { title: "Describes", cell: ({ revision }) => revisionName(revision) },
  { title: "Cost", cell: (part) => cost(part.cost), kind: "figure" },
  { title: "Budget left", cell: (part) => percent(part.budget_remaining), kind: "figure" },
];

/** Each dataset of a statement answers, and is charged, on its own. */
function partsOf({ parts, intervals, interval_confidence: confidence }) {
  const together = `The guarantees hold with ${percent(confidence)} confidence, since each dataset's may fail.`;
  return [
    table("Charges", PART_COLUMNS, parts),
    intervals.flat().some(Boolean) && el("p.hint", together),
  ];
}

/** `estimated` is false of a reply that has only exact values, whose kind says nothing. */
export function verdictView(reply, dataset, estimated) {
  const explained = ([kind, meaning]) => el("div.kind", kindBadge(kind), el("small", meaning));
  const kinds = [...kindsOf(reply)].map(explained);
  const kind = estimated && kinds.length > 0 && ["Kind", kinds];
  if (reply.parts) return [partsOf(reply), facts("verdict", [kind])];
  // A statement's FROM may name another dataset than this page's, or none.
  const here = reply.dataset === dataset.name;
  const whose = here ? "the" : `${reply.dataset}'s`;
  const left =
    reply.budget_remaining !== null &&
    el("small", `${percent(reply.budget_remaining ?? 0)} of ${whose} budget left`);
  const revised = reply.revision > 0 || (here && dataset.revision > 0);
  return facts("verdict", [
    ["Cost", cost(reply.cost), left],
    kind,
    revised && ["Describes", revisionName(reply.revision)],
  ]);
}
