// One dataset: its heading, and the tab or the stage of preparation below it.

import { datasetPath, get } from "../api.js";
import { askTab } from "../ask/page.js";
import { el, fill } from "../dom.js";
import { delta, exactPercent, number, percent, rowCount, sentence } from "../format.js";
import { datasetLink } from "../links.js";
import { uploadWarnings } from "../session.js";
import { backLink, badge, facts, meter, statusBadge } from "../ui/parts.js";
import { notice, warnings } from "../ui/states.js";
import { lazily, tabbed } from "../ui/tabs.js";
import { detailsTab } from "./details.js";
import { historyTab } from "./history.js";
import { revisionName } from "./revisions.js";
import { failedStage, preparingStage, retryButton, waitingStage } from "./stages.js";

const createForm = lazily(() => import("../create/page.js"), "createForm");
const budgetTab = lazily(() => import("../budget/page.js"), "budgetTab");
const reviseTab = lazily(() => import("./revise.js"), "reviseTab");
const ledgerTab = lazily(() => import("./ledger.js"), "ledgerTab");
const accessTab = lazily(() => import("./access.js"), "accessTab");

const ASK = ["ask", "Ask", askTab];
const HISTORY = ["history", "History", historyTab];
const DETAILS = ["details", "Details", detailsTab];
const REVISE = ["revise", "Revise", reviseTab];
const ADMINISTRATION = [["ledger", "Ledger", ledgerTab], ["access", "Access", accessTab], DETAILS];

function tabsFor({ status, plan, changes_left: left }, admin) {
  const stage = {
    awaiting_data: admin ? createForm : waitingStage,
    preparing: preparingStage,
    failed: failedStage,
  }[status];
  const first = stage
    ? [["", stage === createForm ? "Upload" : "Status", stage]]
    : plan
      ? [ASK, HISTORY]
      : [];
  if (!admin) return [...first, DETAILS];
  if (stage) return [...first, ...ADMINISTRATION];
  const revising = left === null ? [] : [REVISE];
  return [["budget", "Budget", budgetTab], ...first, ...revising, ...ADMINISTRATION];
}

function summary(dataset) {
  const {
    plan,
    outlook,
    policy,
    budget,
    share,
    schema: { person },
  } = dataset;
  if (!plan) return null;
  const gauge = (title, { remaining }) => [title, percent(remaining), meter(remaining)];
  const promise = `${exactPercent(policy.confidence)} confidence`;
  return facts("summary", [
    [
      "Rows",
      rowCount({ rows: dataset.rows, rows_exact: !person }),
      dataset.revision > 0 && el("small", "at upload"),
      person && el("small", `at most ${number(person.max_rows)} a person`),
      dataset.dropped_rows > 0 && el("small", `${number(dataset.dropped_rows)} more were dropped`),
    ],
    outlook && [
      "Likely error",
      `±${number(outlook.likely_error)} rows`,
      el("small", "of a typical count"),
    ],
    ["Guarantee", `±${number(plan.error_bound)} rows`, el("small", promise)],
    ["Privacy", `ε = ${policy.epsilon}`, el("small", `δ = ${delta(policy.delta)}`)],
    gauge("Budget left", budget),
    share && gauge("Yours to spend", share),
  ]);
}

function limits({ name, status, share, plan, reason }, admin) {
  if (reason) {
    const again = admin && retryButton(name, "Count the rows again, for 2%, and plan what works");
    return notice("warning", "This dataset can answer nothing", sentence(reason), again);
  }
  const still = "Earlier answers still repeat, and a model's unchecked estimates are still free.";
  if (status === "exhausted") {
    return notice("warning", "This dataset can check no new query", still);
  }
  if (status === "ready" && share && share.remaining < plan.hard_query_cost) {
    return notice(
      "warning",
      "Your share cannot pay for a new query",
      `${still} The admin can raise it.`,
    );
  }
  return null;
}

export async function datasetPage(context, name, step) {
  const dataset = await get(datasetPath(name));
  const heading = el("header.dataset-header");
  const remarks = el("div.stack");
  const describe = (latest) => {
    const revised = latest.revision > 0 && badge(revisionName(latest.revision), "info");
    const title = el("div.title", el("h1", name), statusBadge(latest.status), revised);
    fill(heading, title, summary(latest));
    fill(
      remarks,
      limits(latest, context.admin),
      latest.outlook?.fallback && notice("info", null, latest.outlook.fallback),
      context.admin && warnings(uploadWarnings.get(name), "About the file, for your eyes only"),
    );
  };
  // If this fails the heading is only out of date, and the next request will say why.
  const refresh = () => get(datasetPath(name)).then(describe, () => {});
  describe(dataset);
  if (dataset.status !== "preparing") uploadWarnings.delete(name);

  const tabs = tabsFor(dataset, context.admin);
  const linkTo = (tab) => datasetLink(name, tab);
  const [links, content] = await tabbed(tabs, step, linkTo, { ...context, refresh }, dataset);
  return [el("div", backLink(), heading), links, remarks, content];
}
