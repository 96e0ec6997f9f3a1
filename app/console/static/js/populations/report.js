// The report for an auditor, as a page that prints and as JSON.

import { get, populationPath } from "../api.js";
import { el, own, save } from "../dom.js";
import { ZONE, exactPercent, number, percent, plural, rowCount, time } from "../format.js";
import { populationLink } from "../links.js";
import { mechanismName } from "../mechanisms.js";
import { button } from "../ui/forms.js";
import { backLink, card, facts, pageHeader } from "../ui/parts.js";
import { table } from "../ui/tables.js";
import { REVISION_COLUMNS } from "../views/revisions.js";
import { accountTiles, isDeleted, membersTable } from "./account.js";
import { METHOD, capOf, totalOf } from "./words.js";

const ENDINGS = {
  share_changed: "A new share",
  grant_removed: "Removal of the grant",
  token_revoked: "Revocation of the token",
  dataset_deleted: "Deletion of the dataset",
};
const DOWNLOADS = { synthetic: "Synthetic table", replicates: "Replicate weights" };

const figure = (title, cell) => ({ title, cell, kind: "figure" });
const moment = (title, cell) => ({ title, cell, kind: "short" });
const WHO = {
  title: "Who",
  cell: ({ analyst }) => (analyst === null ? el("em", "Opening survey") : own(analyst)),
};
const WHEN = moment("When", (line) => time(line.time));

// By the report's field: [title, columns].
const SECTIONS = {
  revisions: ["Revisions", REVISION_COLUMNS],
  access: [
    "Access",
    [
      WHO,
      figure("Share", (period) => exactPercent(period.budget_share)),
      moment("From", ({ since }) => time(since)),
      moment("Until", ({ until, ended }) => (ended ? time(until) : "Now")),
      { title: "Ended by", cell: ({ ended }) => ENDINGS[ended] },
    ],
  ],
  usage: [
    "Spending",
    [
      WHO,
      figure("Spent", ({ spent }) => percent(spent)),
      figure(
        "Requests",
        ({ analyst, queries }) =>
          analyst !== null && (queries === null ? "Not recorded" : number(queries)),
      ),
      moment("First", (line) => line.queries > 0 && time(line.first_asked)),
      moment("Last", (line) => line.queries > 0 && time(line.last_asked)),
    ],
  ],
  downloads: [
    "Downloads",
    [
      WHO,
      WHEN,
      { title: "Of", cell: ({ kind }) => DOWNLOADS[kind] },
      figure("Rows", ({ rows }) => number(rows)),
    ],
  ],
};

const section = (title, columns, lines) =>
  el(
    "section",
    el("h3", title),
    lines.length ? table(title, columns, lines) : el("p.hint", "None."),
  );

function promise(dataset) {
  const { policy, error_bound: bound, max_rows_a_person: most } = dataset;
  return facts("pairs", [
    ["Privacy", totalOf(dataset)],
    ["Mechanism", mechanismName(policy.mechanism)],
    ["Protects", most === null ? "Each row" : `Each person, of at most ${plural(most, "row")}`],
    ["Rows at upload", rowCount({ rows: dataset.rows, rows_exact: most === null })],
    bound !== null && [
      "Guarantee",
      `±${plural(bound, "row")}, with ${exactPercent(policy.confidence)} confidence`,
    ],
    ["Budget spent", percent(dataset.budget.spent)],
    ["Uploaded", time(dataset.uploaded_at)],
    isDeleted(dataset) && ["Deleted", time(dataset.deleted_at)],
  ]);
}

const datasetCard = (dataset) =>
  card(
    `Dataset ${dataset.name}`,
    null,
    promise(dataset),
    Object.entries(SECTIONS).map(([name, parts]) => section(...parts, dataset[name])),
  );

export async function reportPage(name) {
  const report = await get(populationPath(name, "/report"));
  const json = new Blob([JSON.stringify(report, null, 2), "\n"], { type: "application/json" });
  const lead =
    `As of ${time(report.generated_at)}. Times are in ${ZONE}. Spending is a share of one ` +
    "dataset's budget. The admin may ask every dataset. The report holds no private value.";
  const tools = el(
    "div.actions",
    button("Save JSON", () => save(json, `${report.name}-report.json`)),
    button("Print", () => print(), "primary"),
  );
  return el(
    "div.stack.report",
    el(
      "div",
      backLink(populationLink(name), report.name),
      pageHeader(`Privacy report: ${report.name}`, lead, tools),
    ),
    card(
      "Total",
      METHOD,
      accountTiles(report),
      membersTable(report),
      section("Caps", [WHEN, { title: "Cap", cell: capOf }], report.caps),
    ),
    report.datasets.map(datasetCard),
  );
}
