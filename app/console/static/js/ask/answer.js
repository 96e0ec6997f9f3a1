// An answer: its warnings first, then the result, how to read it, and what it cost.

import { el } from "../dom.js";
import { cost, exactPercent, number, percent, plural, sentence } from "../format.js";
import { modelOf } from "../models/reading.js";
import { tableOf } from "../result/table.js";
import { resultView } from "../result/view.js";
import { facts, kindBadge, queryText } from "../ui/parts.js";
import { warnings } from "../ui/states.js";
import { table as listing } from "../ui/tables.js";
import { revisionName } from "../views/revisions.js";
import { spellQuery } from "./sql.js";

const MOST_WARNINGS = 10;
const KINDS = {
  easy: "The model's estimate, checked against the table.",
  hard: "The model was wrong, so noisy counts were paid for.",
  direct: "Noisy counts or sums were bought for it.",
  repeat: "Answered before, and given again.",
  unchecked: "The model's estimate, not checked.",
};
// A regression, a curve or a test is never checked, so that is no cause for a warning.
const FITTED_KINDS = {
  ...KINDS,
  repeat: "Bought before, and fitted again.",
  unchecked: "Fitted on what has been released so far, without reading the table.",
};
const TEST = "It allows for privacy noise and sampling error. That is calibrated, not proved.";
const UNCHECKED =
  "These estimates were not checked against the table. They have likely ranges, but no guarantee.";

function remarks(reply, { rows }, kinds) {
  const parts = reply.groups ?? [];
  const refused = parts.filter(({ error }) => error);
  const weak = rows.flat().filter((cell) => cell.weak).length;
  const told = new Set([reply, ...parts].flatMap((part) => part.warnings ?? []));
  const cautions = [
    kinds.has("unchecked") && !reply.models?.length && UNCHECKED,
    refused.length > 0 &&
      `${plural(refused.length, "group")} got no answer. ${sentence(refused[0].error.detail)}`,
    weak > 0 &&
      `${plural(weak, "estimate is", "estimates are")} marked weak: too uncertain to use.`,
  ].filter(Boolean);
  // Most of the server's remarks are routine, such as that a column is counted in bins.
  const tone = cautions.length ? "warning" : "plain";
  return warnings([...cautions, ...[...told].slice(0, MOST_WARNINGS)], null, tone);
}

const reading = (confidence, { sampling }) =>
  el(
    "p.hint",
    "The ",
    el("strong", "likely range"),
    ` (±) should hold the ${sampling ? "population's value" : "true value"} for ${confidence} ordinary questions, but is not proved. The `,
    el("strong", "guarantee"),
    ` is proved${sampling ? " of this table" : ""}, whatever is asked, and is usually much wider. What is worked out from aggregates may have none.`,
  );

function modelReading({ models, sampling }, { measures }, model) {
  const sizes = new Set(models.map(({ rows }) => number(Number(rows.toPrecision(3)))));
  const fitted = `Fitted on about ${[...sizes].join(" and ")} rows. `;
  if (!measures.length) return el("p.hint", fitted, TEST);
  return el(
    "p.hint",
    fitted,
    el("strong", "Confidence intervals and p-values"),
    " speak of the population: they allow for privacy noise and sampling error. A ",
    el("strong", "likely range"),
    sampling ? " allows for both too." : " speaks of this table, and allows for the noise alone.",
    " Both are calibrated, not proved.",
    model?.isRatio && " An intercept is the baseline, and no ratio. The CSV has the logarithms.",
  );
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
    listing("Charges", PART_COLUMNS, parts),
    intervals.flat().some(Boolean) && el("p.hint", together),
  ];
}

/** An answer that has margins shows `narrow`, a way to buy smaller ones. */
export function answerView(query, reply, dataset, narrow) {
  const table = tableOf(reply, dataset.schema);
  const model = modelOf(reply, table);
  const kinds = new Set((reply.groups ?? [reply]).map(({ kind }) => kind).filter(Boolean));
  // A statement's FROM may name another dataset than this page's, or none.
  const name = reply.dataset ?? dataset.name;
  const here = name === dataset.name;
  const left = `${percent(reply.budget_remaining ?? 0)} of ${here ? "the" : `${name}'s`} budget left`;
  const meanings = reply.models?.length ? FITTED_KINDS : KINDS;
  const explained = (kind) => el("div.kind", kindBadge(kind), el("small", meanings[kind]));
  const source = {
    dataset: name,
    statement: spellQuery(query),
    kind: [...kinds].join(", "),
    meaning: [...kinds].map((kind) => meanings[kind]).join(" "),
  };
  const estimated = table.measures.length > 0 || reply.models?.length > 0;
  const hasLikely = table.rows.some((row) => row.some(({ likely }) => likely));
  return el(
    "div.answer",
    queryText(source.statement, 2000),
    remarks(reply, table, kinds),
    !reply.unfinished && resultView(table, source, model),
    reply.models?.length
      ? modelReading(reply, table, model)
      : hasLikely &&
          reading(here ? `${exactPercent(dataset.policy.confidence)} of` : "most", reply),
    reply.parts && partsOf(reply),
    facts("verdict", [
      !reply.parts && [
        "Cost",
        cost(reply.cost),
        reply.budget_remaining !== null && el("small", left),
      ],
      kinds.size > 0 && estimated && ["Kind", [...kinds].map(explained)],
      !reply.parts &&
        (reply.revision > 0 || (here && dataset.revision > 0)) && [
          "Describes",
          revisionName(reply.revision),
        ],
    ]),
    estimated && narrow && el("div.actions", narrow),
  );
}
