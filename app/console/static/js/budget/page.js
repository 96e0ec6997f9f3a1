// The Budget tab: who spent what, the chart, and what it shows in words.

import { datasetPath, get } from "../api.js";
import { el } from "../dom.js";
import { exactPercent, number, percent, plural, queries } from "../format.js";
import { switcher } from "../ui/forms.js";
import { facts } from "../ui/parts.js";
import { spendingChart } from "./chart.js";
import { breakEven, seriesOf } from "./series.js";
import { spendersCard } from "./spenders.js";

/** The comparison with the better baseline, whichever way it falls. */
function finding([mine, best], { status }) {
  const { answered, spent, opening } = mine;
  const rival = best.at(answered);
  if (!best.reach) return `${best.name} could not answer one query at this accuracy.`;
  if (rival > 1) return `${best.name} would have run out after ${queries(best.reach)}.`;
  if (spent <= rival) return answered ? `${best.name} would have spent ${percent(rival)}.` : "";
  const behind = answered
    ? `So far ${best.name} would have cost less: ${percent(rival)}.`
    : "The opening survey is paid for in advance.";
  if (!opening || status === "exhausted") return behind;
  const even = number(breakEven(mine, best));
  return `${behind} With no further charge, this dataset draws level with ${best.name} at query ${even}.`;
}

function tiles([mine, ...others]) {
  const tile = (name, figure, text) => [name, figure, el("small", text)];
  const later = mine.spent - mine.opening;
  const parts = mine.opening
    ? `${percent(mine.opening)} on the survey, ${later ? percent(later) : "nothing"} on queries`
    : `On ${queries(mine.answered)}`;
  const baseline = ({ name, reach, at }) => {
    const share = at(mine.answered);
    if (share <= 1)
      return tile(name, `${percent(share)} spent`, `It answers ${queries(reach)} in all`);
    const rest = `${queries(mine.answered - reach)} would have been refused`;
    return tile(name, `Out after ${number(reach)}`, rest);
  };
  return facts("tiles", [
    tile(mine.name, `${percent(mine.spent)} spent`, parts),
    ...others.map(baseline),
  ]);
}

function chartCard(dataset, spending) {
  const { policy, plan } = dataset;
  const series = seriesOf(spending, policy.mechanism);
  const [{ answered, spent }] = series;
  const title = answered
    ? `${queries(answered)} answered for ${percent(spent)} of the budget`
    : `No queries yet, and ${percent(spent)} of the budget spent`;
  const description = `Budget spent against queries answered. ${title}.`;
  const chart = spendingChart(series, description);
  const note =
    "The dataset's line is its ledger. The others are computed: independent noise on each query, " +
    `with the same privacy budget and the same promise, that all answers are within ` +
    `±${plural(plan.error_bound, "row")} with ${exactPercent(policy.confidence)} confidence. ` +
    "Each group or threshold is one query, and repeats are not counted. A tighter answer is " +
    "charged to the dataset at its own price, and to the others as an ordinary query.";
  return el(
    "section.card.budget",
    el(
      "header.page-header",
      el("div", el("h2", title), el("p.lead", finding(series, dataset))),
      switcher("Scale", ["Logarithmic", "Linear"], "Logarithmic", (scale) =>
        chart.setLogarithmic(scale !== "Linear"),
      ),
    ),
    chart.node,
    tiles(series),
    el("p.hint", note),
  );
}

export async function budgetTab(_context, dataset) {
  const read = (tail) => get(datasetPath(dataset.name, tail));
  const [spending, grants] = await Promise.all([read("/spending"), read("/grants")]);
  return [
    spendersCard(dataset, spending.by, grants.items),
    dataset.plan && chartCard(dataset, spending),
  ];
}
