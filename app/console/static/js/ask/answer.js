// An answer: its warnings first, then the result, how to read it, and what it cost.

import { el } from "../dom.js";
import { exactPercent, number, plural, sentence } from "../format.js";
import { modelOf } from "../models/reading.js";
import { tableOf } from "../result/table.js";
import { resultView } from "../result/view.js";
import { queryText } from "../ui/parts.js";
import { warnings } from "../ui/states.js";
import { spellQuery } from "./sql.js";
import { kindsOf, verdictView } from "./verdict.js";

const MOST_WARNINGS = 10;
const TEST = "It allows for privacy noise and sampling error. That is calibrated, not proved.";
const UNCHECKED =
  "These estimates were not checked against the table. They have likely ranges, but no guarantee.";

function remarks(reply, { rows }, kinds) {
  const parts = reply.groups ?? [];
  const refused = parts.filter(({ error }) => error);
  const weak = rows.flat().filter((cell) => cell.weak).length;
  const told = new Set([reply, ...parts].flatMap((part) => part.warnings ?? []));
  const cautions = [
    // A regression, a curve or a test is never checked, and `modelReading` says what it has.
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

const reading = (often, { sampling }) =>
  el(
    "p.hint",
    "The ",
    el("strong", "likely range"),
    ` (±) should hold the ${sampling ? "population's value" : "true value"} for ${often} ordinary questions, but is not proved. The `,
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

/** An answer that has margins shows `narrow`, a way to buy smaller ones. */
export function answerView(query, reply, dataset, narrow) {
  const table = tableOf(reply, dataset.schema);
  const model = modelOf(reply, table);
  const kinds = kindsOf(reply);
  const name = reply.dataset ?? dataset.name;
  const often = name === dataset.name ? `${exactPercent(dataset.policy.confidence)} of` : "most";
  const source = {
    dataset: name,
    statement: spellQuery(query),
    kind: [...kinds.keys()].join(", "),
    meaning: [...kinds.values()].join(" "),
  };
  const estimated = table.measures.length > 0 || reply.models?.length > 0;
  const hasLikely = table.rows.some((row) => row.some(({ likely }) => likely));
  return el(
    "div.answer",
    queryText(source.statement, 2000),
    remarks(reply, table, kinds),
    !reply.unfinished && resultView(table, source, model),
    reply.models?.length ? modelReading(reply, table, model) : hasLikely && reading(often, reply),
    verdictView(reply, dataset, estimated),
    estimated && narrow && el("div.actions", narrow),
  );
}
