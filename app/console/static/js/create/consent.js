// What the admin is asked before an upload, which cannot be undone.

import { el, own } from "../dom.js";
import { percent, plural, sentence } from "../format.js";
import { isIndependent } from "../mechanisms.js";
import { confirmed } from "../ui/dialogs.js";
import { bullets } from "../ui/states.js";
import { keptRows } from "./cap.js";
import { bringing } from "./population.js";

const SURVEY = "the noisy survey that lets analysts ask most questions for free";

/** Null if it is nothing. With people it turns on a noisy count that has yet to be drawn. */
function spending({ policy, plan }, person) {
  if (!person) {
    const cost = percent(plan.survey_share ?? 0);
    const text = `About ${cost} of the budget is spent now, on ${SURVEY}.`;
    return plan.survey_share ? { text, verb: `Upload and spend ${cost}` } : null;
  }
  if (isIndependent(policy.mechanism)) return null;
  const text =
    `${percent(plan.row_count_share)} of the budget is spent now on a noisy count of the rows. ` +
    `If that is large enough, most of the rest goes on ${SURVEY}.`;
  return { text, verb: "Upload and spend" };
}

/**
 * `count` is the server's check of the file, for a table of people. `total` is the population's
 * quote, and `analysts` have a grant on the series that the upload joins.
 */
export function acceptsUpload(name, schema, comparison, count, total, analysts) {
  const { columns, person, focus, impossible } = schema;
  const described = [schema, ...columns].some((each) => each.description);
  const spent = spending(comparison, person);
  const { too_small: tooSmall } = comparison.mechanisms[comparison.plan.mechanism];
  const unit = person ? "Each person is protected" : "Each row is protected on its own";
  const items = [
    tooSmall && "The table is too small to learn much from at this privacy level.",
    spent?.text,
    `The names, categories and ranges of ${plural(columns.length, "column")} become public.`,
    (described || focus || impossible) && "So do the descriptions, the focus and the rules.",
    `${unit}, at epsilon ${comparison.policy.epsilon}.`,
    bringing(total),
    analysts.length > 0 && [
      "The series gives access to it at once: ",
      own(analysts.join(", ")),
      ".",
    ],
    person && keptRows(person, count),
    "None of this can be changed or undone.",
  ];
  return confirmed({
    title: `Upload ${name}?`,
    text: bullets(items.filter(Boolean)),
    verb: spent?.verb ?? "Upload for good",
  });
}

export const acceptsDuplicate = ({ detail, earlier }) =>
  confirmed({
    title: "People in this file seem to have been uploaded before",
    text: [
      el("p", sentence(detail.replace(/\s*If you mean to.*/, ""))),
      el(
        "p",
        `To correct a few rows of ${earlier}, use its Revise tab instead. That spends nothing.`,
      ),
    ],
    verb: "Upload on a budget of its own",
  });

export const acceptsNewDraft = (person) =>
  confirmed({
    title: "Draft the columns again?",
    text:
      `Your columns were drafted without counting people by ${person}, so they may list names, or ` +
      "values that only one person has. A new draft leaves those out, and replaces your edits.",
    verb: "Draft again",
  });
