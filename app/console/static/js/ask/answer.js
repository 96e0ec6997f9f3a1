// An answer, with its interval, its kind and its cost.

import { el, own } from "../dom.js";
import { cost, interval, percent, value } from "../format.js";
import { facts, kindBadge, queryText } from "../ui/parts.js";
import { warnings } from "../ui/states.js";
import { groupsView } from "./groups.js";
import { spellQuery } from "./sql.js";

const KINDS = {
  easy: "The model's guess, checked against the table.",
  hard: "A noisy count from the table.",
  direct: "A noisy count, bought at your tolerance.",
  repeat: "Answered before, and given again.",
  unchecked: "The model's guess, not checked. It may be far off.",
};

const explained = (kind) => el("div.kind", kindBadge(kind), el("small", KINDS[kind]));

function headline(reply) {
  const counted = "count" in reply;
  const unit = counted ? `rows, ${percent(reply.fraction)} of the table` : own(reply.aggregate);
  return el("p.headline", el("strong", value(reply.count ?? reply.value)), " ", el("span", unit));
}

export function answerView(query, reply) {
  const parts = reply.groups ?? [reply];
  const kinds = new Set(parts.map(({ kind }) => kind).filter(Boolean));
  const remarks = new Set([reply, ...parts].flatMap((part) => part.warnings ?? []));
  const left = el("small", `${percent(reply.budget_remaining)} of the budget left`);
  return el(
    "div.answer",
    queryText(spellQuery(query), 2000),
    reply.groups ? groupsView(reply.groups) : headline(reply),
    facts("verdict", [
      !reply.groups && ["Interval", interval(reply.interval)],
      ["Cost", cost(reply.cost), left],
      ["Kind", [...kinds].map(explained)],
    ]),
    warnings([...remarks].slice(0, 10)),
  );
}
