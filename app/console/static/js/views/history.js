// Past queries, with the replies that they got.

import { datasetPath, get } from "../api.js";
import { answerView } from "../ask/answer.js";
import { draftOf } from "../ask/drafts.js";
import { spellQuery } from "../ask/sql.js";
import { el, fill, own } from "../dom.js";
import { cost, plural, time } from "../format.js";
import { datasetLink, go, seriesLink } from "../links.js";
import { tableOf } from "../result/table.js";
import { written } from "../result/rounding.js";
import { openDialog } from "../ui/dialogs.js";
import { button, field, select, whenSettled } from "../ui/forms.js";
import { card, kindBadge, queryText } from "../ui/parts.js";
import { emptyState, failure } from "../ui/states.js";
import { pagedTable } from "../ui/tables.js";

/** Tools write a line for each column, which would fill the page. */
const runOn = (sql) => sql.replace(/\s*\n\s*/g, " ");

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

function open(dataset, series, { query, reply, time: when }) {
  const edit = () => {
    const [name, link] = series && query.sql ? [series, seriesLink] : [dataset.name, datasetLink];
    draftOf(name).replace(query);
    go(link(name, "ask"));
  };
  openDialog(`Answered ${time(when)}`, (close) => [
    // Of a statement on several datasets, each one's history has its own cost and budget.
    answerView(query, { ...reply, dataset: dataset.name }, dataset),
    el(
      "div.actions.end",
      button("Edit as a new query", edit),
      button("Close", () => close(), "primary"),
    ),
  ]);
}

/** `series` is the name of the one on whose page it is shown. */
async function searchable(admin, dataset, series) {
  const columns = [
    { title: "When", cell: (line) => time(line.time), kind: "short" },
    admin && { title: "Who", cell: ({ analyst }) => own(analyst) },
    { title: "Query", cell: ({ query }) => queryText(runOn(spellQuery(query)), 200), kind: "wide" },
    { title: "Answer", cell: (line) => result(line, dataset), kind: "figure" },
    { title: "Kind", cell: kinds },
    dataset.revision > 0 && {
      title: "Revision",
      cell: ({ reply }) => String(reply.revision ?? 0),
      kind: "figure",
    },
    { title: "Cost", cell: ({ reply }) => cost(reply.cost), kind: "figure" },
    {
      title: "Tools",
      cell: (line) => button("Open", () => open(dataset, series, line)),
      kind: "tools",
    },
  ].filter(Boolean);
  const asking = series ? seriesLink(series, "ask") : datasetLink(dataset.name, "ask");
  const start = el("a", { href: asking }, "Ask the first one");
  const listing = (search) =>
    pagedTable({
      label: "History",
      columns,
      path: datasetPath(dataset.name, "/history"),
      parameters: { search },
      empty: search ? emptyState("No query has these words") : emptyState("No queries yet", start),
    });
  const found = el("div", await listing(""));
  const search = el("input", {
    type: "search",
    maxlength: 200,
    placeholder: admin ? "Search queries and names" : "Search your queries",
    "aria-label": "Search",
    oninput: whenSettled(async (isLatest) => {
      const made = await listing(search.value.trim()).catch((error) => failure(error));
      if (isLatest()) fill(found, made);
    }),
  });
  return [search, found];
}

const lead = (admin) =>
  `${admin ? "Everyone's" : "Your"} queries, newest first. Opening one costs nothing.`;

export const historyTab = async ({ admin }, dataset) =>
  card("History", lead(admin), await searchable(admin, dataset));

/** Each part keeps the statements on it, with what they cost it. */
export async function seriesHistoryTab({ admin }, { name, parts }) {
  const names = parts.map((part) => part.name).reverse();
  const chooser = select(names.map((each) => [each, each]));
  const ofChosen = async () => searchable(admin, await get(datasetPath(chooser.value)), name);
  const shown = el("div.stack", await ofChosen());
  chooser.onchange = whenSettled(async (isLatest) => {
    const made = await ofChosen().catch((error) => failure(error));
    if (isLatest()) fill(shown, made);
  }, 0);
  const hint = "A statement on the series is listed under every part, with its cost to that part.";
  return card("History", lead(admin), el("div.fields.roomy", field("Part", chooser, hint)), shown);
}
