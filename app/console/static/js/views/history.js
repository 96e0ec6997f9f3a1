// Past queries, with the replies that they got.

import { datasetPath } from "../api.js";
import { answerView } from "../ask/answer.js";
import { drafts } from "../ask/page.js";
import { spellQuery } from "../ask/sql.js";
import { el, own } from "../dom.js";
import { cost, interval, plural, time, value } from "../format.js";
import { datasetLink, go } from "../links.js";
import { openDialog } from "../ui/dialogs.js";
import { button } from "../ui/forms.js";
import { card, kindBadge, queryText } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { pagedTable } from "../ui/tables.js";

function result({ reply }) {
  if (reply.groups) return plural(reply.groups.length, "group");
  return [
    value(reply.count ?? reply.value),
    reply.interval && el("small", interval(reply.interval)),
  ];
}

function kinds({ reply }) {
  const found = new Set((reply.groups ?? [reply]).map(({ kind }) => kind ?? "refused"));
  return el("span.badges", [...found].map(kindBadge));
}

function open(dataset, { query, reply, time: when }) {
  const edit = () => {
    drafts.set(dataset.name, query);
    go(datasetLink(dataset.name, "ask"));
  };
  openDialog(`Answered ${time(when)}`, (close) => [
    answerView(query, reply),
    el(
      "div.actions.end",
      button("Edit as a new query", edit),
      button("Close", () => close(), "primary"),
    ),
  ]);
}

export async function historyTab({ admin }, dataset) {
  const columns = [
    { title: "When", cell: (line) => time(line.time), kind: "short" },
    admin && { title: "Who", cell: ({ analyst }) => own(analyst) },
    { title: "Query", cell: ({ query }) => queryText(spellQuery(query), 200), kind: "wide" },
    { title: "Answer", cell: result, kind: "figure" },
    { title: "Kind", cell: kinds },
    { title: "Cost", cell: ({ reply }) => cost(reply.cost), kind: "figure" },
    { title: "Tools", cell: (line) => button("Open", () => open(dataset, line)), kind: "tools" },
  ].filter(Boolean);
  const start = el("a", { href: datasetLink(dataset.name, "ask") }, "Ask the first one");
  return card(
    "History",
    `${admin ? "Everyone's" : "Your"} queries, newest first. Opening one costs nothing.`,
    await pagedTable({
      label: "History",
      columns,
      path: datasetPath(dataset.name, "/history"),
      empty: emptyState("No queries yet", start),
    }),
  );
}
