// A series: one name for several datasets, each with its own budget.

import { get, route } from "../api.js";
import { askTab } from "../ask/page.js";
import { el, fill, own } from "../dom.js";
import { number, percent, rowCount, sentence } from "../format.js";
import { seriesLink } from "../links.js";
import { isIndependent, isPaper } from "../mechanisms.js";
import { backLink, badge, card, facts, meter } from "../ui/parts.js";
import { bullets, notice } from "../ui/states.js";
import { lazily, tabbed } from "../ui/tabs.js";
import { datasetsTable } from "./datasets.js";
import { schemaCard } from "./details.js";
import { seriesHistoryTab } from "./history.js";

const PARTS =
  "The series stacks these, and its column part says which a row is from. Each keeps its own " +
  "budget, history and downloads.";

/** The series, with the policy and the prices that hold for all its parts, as a dataset has them. */
async function load(name) {
  const [series, { items }] = await Promise.all([
    get(route`v1/series/${name}`),
    get("v1/datasets"),
  ]);
  const parts = series.parts.flatMap((part) => items.filter((dataset) => dataset.name === part));
  const planned = parts.filter(({ plan }) => plan);
  const most = (figure) => Math.max(0, ...planned.map(({ plan }) => plan[figure]));
  const mechanisms = parts.map(({ policy }) => policy.mechanism);
  return {
    ...series,
    parts,
    plan: { error_bound: most("error_bound"), hard_query_cost: most("hard_query_cost") },
    policy: {
      mechanism: mechanisms.find(isPaper) ?? mechanisms.find(isIndependent) ?? mechanisms[0],
      confidence: Math.min(...parts.map(({ policy }) => policy.confidence)),
    },
  };
}

function summary(series, admin) {
  const least = Math.min(...series.parts.map(({ share, budget }) => (share ?? budget).remaining));
  return facts("summary", [
    ["Parts", number(series.parts.length)],
    ["Rows", rowCount(series)],
    [
      admin ? "Budget left" : "Yours to spend",
      percent(least),
      el("small", "of the part with least"),
      meter(least),
    ],
  ]);
}

function partsTab({ admin }, { name, parts, schema }) {
  const add = el("a.button.primary", { href: route`#/new/${name}` }, "Add a part");
  return [
    card("Parts", PARTS, datasetsTable("Parts", parts, admin), admin && el("div.actions", add)),
    schemaCard(schema),
  ];
}

function unalignedColumns({ unaligned }) {
  const faults = Object.entries(unaligned);
  const fault = ([column, why]) => [el("code", own(column)), ": ", own(sentence(why))];
  const title = "Some columns can be used only in one part at a time";
  return faults.length > 0 && notice("info", title, bullets(faults.map(fault)));
}

const ASK = ["ask", "Ask", askTab];
const HISTORY = ["history", "History", seriesHistoryTab];
const PARTS_TAB = ["parts", "Parts", partsTab];
const ACCESS = ["access", "Access", lazily(() => import("./access.js"), "accessTab")];

export async function seriesPage(context, name, step) {
  const series = await load(name);
  const heading = el("header.dataset-header");
  const title = el("div.title", el("h1", series.name), badge("Series", "info"));
  const describe = (latest) => fill(heading, title, summary(latest, context.admin));
  const refresh = () => load(name).then(describe, () => {});
  describe(series);
  const tabs = context.admin ? [PARTS_TAB, ASK, HISTORY, ACCESS] : [ASK, HISTORY, PARTS_TAB];
  const linkTo = (tab) => seriesLink(name, tab);
  const [links, content] = await tabbed(tabs, step, linkTo, { ...context, refresh }, series);
  return [el("div", backLink(), heading), links, unalignedColumns(series), content];
}
