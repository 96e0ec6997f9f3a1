// A dataset's policy, plan and schema, and its deletion.

import { call, datasetPath } from "../api.js";
import { describeColumn } from "../ask/values.js";
import { el, own } from "../dom.js";
import { delta, exactPercent, number, percent, plural } from "../format.js";
import { go, populationLink, seriesLink } from "../links.js";
import { mechanismName } from "../mechanisms.js";
import { confirmed } from "../ui/dialogs.js";
import { action, button } from "../ui/forms.js";
import { card, facts, queryText } from "../ui/parts.js";
import { bullets } from "../ui/states.js";
import { revisionsCard } from "./revisions.js";

const ERASURE =
  "This erases the rows, the model, the answers and the history, and cannot be undone. The ledger " +
  "stays. Uploading the same people again would spend a second budget on them.";

function policyFacts({ policy, population, series }) {
  const later = "Chosen at upload";
  return facts("pairs", [
    ["Mechanism", mechanismName(policy.mechanism)],
    ["Epsilon", String(policy.epsilon)],
    ["Delta", policy.delta ? delta(policy.delta) : later],
    ["Accuracy", policy.accuracy ? `${exactPercent(policy.accuracy)} of the rows` : later],
    ["Confidence, for all answers together", exactPercent(policy.confidence)],
    series && ["Part of the series", el("a", { href: seriesLink(series) }, series)],
    population && ["Population", el("a", { href: populationLink(population) }, population)],
  ]);
}

const planFacts = ({ plan, outlook, answered, hard_queries: hard, max_hard_queries: most }) =>
  facts("pairs", [
    outlook && [
      "Likely error of a typical count, projected",
      `±${plural(outlook.likely_error, "row")}`,
    ],
    ["Guarantee, for any count", `±${plural(plan.error_bound, "row")}`],
    plan.survey_share && ["Opening survey", `${percent(plan.survey_share)} of the budget`],
    ["One hard query", `${percent(plan.hard_query_cost)} of the budget`],
    ["Hard queries so far", `${number(hard)} of at most ${number(most)}`],
    ["Counts answered", number(answered)],
  ]);

function deletion({ name }) {
  const place = el("div");
  const erase = action(place, async () => {
    const question = {
      title: `Delete ${name}?`,
      text: ERASURE,
      verb: "Delete for ever",
      typed: name,
    };
    if (!(await confirmed(question))) return;
    await call("DELETE", datasetPath(name));
    go("#/");
  });
  return card(
    "Delete",
    ERASURE,
    place,
    el("div.actions", button("Delete dataset…", erase, "danger")),
  );
}

function schemaLead({ person }) {
  if (!person) return "Public. Each row is protected on its own.";
  const constant = person.constant?.length > 0 && [
    " People can be counted by ",
    own(person.constant.join(", ")),
    ".",
  ];
  return [
    "Public. Each person, as told by ",
    own(person.column),
    `, is protected whole, and answers describe at most ${plural(person.max_rows, "row")} of each.`,
    constant,
  ];
}

function studyCard({ description, focus, impossible, weight }) {
  if (!description && !focus?.length && !impossible?.length && !weight) return null;
  return card(
    "Study",
    "As the admin declared it.",
    description && el("p.description", own(description)),
    focus?.length > 0 && el("p", "It is about ", own(focus.join(", ")), "."),
    weight && el("p", "Its survey weight is ", own(weight), ", which FROM weighted(…) applies."),
    impossible?.length > 0 &&
      el(
        "div",
        el("p", "No row meets these conditions, so what they rule out is exactly 0:"),
        bullets(impossible.map((rule) => queryText(rule, Infinity))),
      ),
  );
}

export function schemaCard(schema) {
  const columns = schema.columns.map((column) => [
    own(column.name),
    describeColumn(column),
    column.description && el("p.description", own(column.description)),
  ]);
  return card("Schema", schemaLead(schema), facts("pairs", columns));
}

export function detailsTab({ admin }, dataset) {
  return [
    el(
      "div.halves",
      el(
        "div.stack",
        card("Policy", "What the admin asked for.", policyFacts(dataset)),
        dataset.plan &&
          card("Plan", "Its prices were fixed before any noise was drawn.", planFacts(dataset)),
        studyCard(dataset.schema),
        revisionsCard(dataset),
      ),
      schemaCard(dataset.schema),
    ),
    admin && deletion(dataset),
  ];
}
