// Past queries, with the replies that they got.

import { datasetPath } from "../api.js";
import { answerView } from "../ask/answer.js";
import { drafts } from "../ask/page.js";
import { spellQuery } from "../ask/sql.js";
import { el, own } from "../dom.js";
import { cost, plural, time } from "../format.js";
import { datasetLink, go } from "../links.js";
import { tableOf } from "../result/model.js";
import { written } from "../result/rounding.js";
import { openDialog } from "../ui/dialogs.js";
import { button } from "../ui/forms.js";
import { card, kindBadge, queryText } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { pagedTable } from "../ui/tables.js";

function result({ reply }, { schema }) {
  if (reply.unfinished) return "No reply";
  const { columns, rows } = tableOf(reply, schema);
  if (rows.length !== 1 || columns.length > 1) return `Table of ${plural(rows.length, "line")}`;
  const { value, margin, guaranteed } = written(rows[0][0], columns[0]);
  return [
    own(`${value} ${margin}`),
    rows[0][0].weak && el("small", "weak"),
    !margin && guaranteed && el("small", `guaranteed: ${guaranteed}`),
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
    answerView(query, reply, dataset),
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
    { title: "Answer", cell: (line) => result(line, dataset), kind: "figure" },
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
