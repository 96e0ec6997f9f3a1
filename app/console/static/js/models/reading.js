// A model's result, read by the roles that the server gives its columns.

import { exactPercent } from "../format.js";

const LARGEST_LOG = 700;

const exp = (log) => Math.exp(Math.min(Math.max(log, -LARGEST_LOG), LARGEST_LOG));

export const INTERCEPT = "(intercept)";

/**
 * Null unless the statement's models are alike, and it kept their estimates and intervals.
 * `estimateOf(row)` is {value, interval, likely, weak}, as ratios where the model has them.
 */
export function modelOf({ models = [] }, { columns }) {
  if (new Set(models.map((each) => `${each.function} ${each.confidence}`)).size !== 1) return null;
  const roles = Object.fromEntries(columns.map((column) => [column.role, column]));
  const [key, measure] = roles.survival
    ? [roles.time, roles.survival]
    : [roles.term, roles.estimate];
  if (!(key && measure && roles.ci_low && roles.ci_high)) return null;
  const [{ ratio, confidence }] = models;
  const scaled = (value) => (ratio && value !== null ? exp(value) : value);
  const range = (ends) => (ends && !ends.includes(null) ? ends.map(scaled) : null);
  return {
    roles,
    measure,
    isRatio: Boolean(ratio),
    heading: ratio ?? measure.name,
    confidence: exactPercent(confidence),
    /** The columns that name a coefficient or a curve, with any that the statement added. */
    labels: columns.filter(({ role, estimated, type }) =>
      role ? role === "term" || role === "group" : !estimated && type === "text",
    ),
    estimateOf: (row) => ({
      value: scaled(row[measure.at].value),
      interval: range([row[roles.ci_low.at].value, row[roles.ci_high.at].value]),
      likely: range(row[measure.at].likely),
      weak: row[measure.at].weak,
    }),
  };
}
