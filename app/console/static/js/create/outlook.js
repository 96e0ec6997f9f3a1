// The errors that analysts will get under a policy, in rows and in percentage points.

import { el } from "../dom.js";
import { compact, exactPercent, number, percent, plural } from "../format.js";
import { mechanismName } from "../mechanisms.js";
import { button } from "../ui/forms.js";
import { facts } from "../ui/parts.js";
import { notice } from "../ui/states.js";
import { dropsMost, keptRows } from "./cap.js";
import { comparisonView } from "./comparison.js";

const PRIVATE_COUNT =
  "The number of rows is private, while the cap and the privacy level are public: do not fit them " +
  "to these figures. The server makes the real plan from a noisy count, so it may differ.";

const roughly = (figure) => number(Number(figure.toPrecision(2)));

function reach({ queries, expected_queries: projected }, cost) {
  if (!projected) return `Each new count is paid for: the budget buys ${number(queries)} in all.`;
  return (
    `The upload spends ${percent(cost)} of the budget on a noisy survey. After that most questions ` +
    `are free: a projected ${compact(projected)} ordinary ones. Even if every one had to be paid ` +
    `for, the rest would buy ${number(queries)}.`
  );
}

/**
 * `count` is the server's check of the file, if there was one. For people the rows are private, so
 * the server recommends nothing, and nothing here invites a choice that would follow from them.
 */
export function outlookView(comparison, { person }, count, adopt) {
  const { rows, policy, plan, mechanisms, recommended, fallback } = comparison;
  const offer = mechanisms[plan.mechanism];
  const error = offer.likely_error;
  const share = (title, size) => [
    title,
    `±${roughly(Math.min((100 * error) / size, 100))} points`,
    el("small", `among ${plural(Math.ceil(size), "row")}`),
  ];
  const better = () => adopt(comparison.recommended_policy);
  const openingCost = (plan.survey_share ?? 0) + (plan.row_count_share ?? 0);
  return [
    person &&
      count.dropped_rows !== undefined &&
      notice(
        dropsMost(count) ? "warning" : "info",
        keptRows(person, count),
        count.dropped_rows > 0 && "Answers, and the figures below, describe only those.",
      ),
    fallback && notice("warning", null, fallback),
    offer.too_small &&
      notice(
        "warning",
        "This table is too small to learn much from",
        "At this privacy level only its largest groups will stand out from the noise.",
        !person && "More rows, fewer columns or a looser level would help.",
      ),
    facts("tiles", [
      ["A count, likely", `±${roughly(error)} rows`, el("small", "in a typical cell of a table")],
      share("A percentage of everyone, likely", rows),
      share("A percentage of a tenth, likely", rows / 10),
      [
        "Any count, guaranteed",
        `±${number(plan.error_bound)} rows`,
        el("small", `with ${exactPercent(policy.confidence)} confidence`),
      ],
    ]),
    el("p", reach(offer, openingCost)),
    person?.max_rows > 1 &&
      el(
        "p",
        `Protecting ${number(person.max_rows)} rows a person takes ${number(person.max_rows)} times the noise of one. `,
        "A lower limit narrows the errors and drops more rows.",
      ),
    person && el("p.hint", PRIVATE_COUNT),
    recommended &&
      recommended !== policy.mechanism &&
      el(
        "div.actions",
        button(`Switch to ${mechanismName(recommended)}`, better),
        el("span.hint", "The planner recommends it here."),
      ),
    !person &&
      el(
        "details",
        el("summary", `${mechanismName(policy.mechanism)}, beside the other mechanisms`),
        el("div.stack", comparisonView(comparison)),
      ),
  ];
}
