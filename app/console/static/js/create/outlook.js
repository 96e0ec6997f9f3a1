// The errors that analysts will get under a policy, in rows and in percentage points.

import { el } from "../dom.js";
import { compact, exactPercent, number, percent, plural } from "../format.js";
import { mechanismName } from "../mechanisms.js";
import { button } from "../ui/forms.js";
import { facts } from "../ui/parts.js";
import { notice } from "../ui/states.js";
import { comparisonView } from "./comparison.js";

const ROW_COUNT_SHARE = 0.02;

/** What the upload spends: the survey, and with people a noisy count of the rows. */
export const openingCost = (plan, person) =>
  (plan.survey_share ?? 0) + (person ? ROW_COUNT_SHARE : 0);

const roughly = (figure) => number(Number(figure.toPrecision(2)));

function reach({ queries, expected_queries: projected }, cost) {
  if (!projected) return `Each new count is paid for: the budget buys ${number(queries)} in all.`;
  return (
    `The upload spends ${percent(cost)} of the budget on a noisy survey. After that most questions ` +
    `are free: a projected ${compact(projected)} ordinary ones. Even if every one had to be paid ` +
    `for, the rest would buy ${number(queries)}.`
  );
}

export function outlookView(comparison, { person }, adopt) {
  const { rows, policy, plan, mechanisms, recommended } = comparison;
  const offer = mechanisms[policy.mechanism];
  const error = offer.likely_error;
  const share = (title, size) => [
    title,
    `±${roughly(Math.min((100 * error) / size, 100))} points`,
    el("small", `among ${plural(Math.ceil(size), "row")}`),
  ];
  const better = () => adopt(comparison.recommended_policy);
  return [
    offer.too_small &&
      notice(
        "warning",
        "This table is too small to learn much from",
        "At this privacy level only its largest groups will stand out from the noise. More rows, fewer columns or a looser level would help.",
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
    el("p", reach(offer, openingCost(plan, person))),
    person?.max_rows > 1 &&
      el(
        "p",
        `Protecting ${number(person.max_rows)} rows a person takes ${number(person.max_rows)} times the noise of one. `,
        "A lower limit narrows the errors and drops more rows; these figures suppose that none is dropped.",
      ),
    recommended !== policy.mechanism &&
      el(
        "div.actions",
        button(`Switch to ${mechanismName(recommended)}`, better),
        el("span.hint", "The planner recommends it here."),
      ),
    el(
      "details",
      el("summary", `${mechanismName(policy.mechanism)}, beside the other mechanisms`),
      el("div.stack", comparisonView(comparison)),
    ),
  ];
}
