// A population's total and its cap, in words.

import { delta } from "../format.js";

export const totalOf = (total) => `ε = ${total.epsilon}, δ = ${delta(total.delta)}`;

export function capOf({ max_epsilon: epsilon, max_delta: most }) {
  const limits = [epsilon !== null && `ε = ${epsilon}`, most !== null && `δ = ${delta(most)}`];
  return limits.filter(Boolean).join(", ") || "None";
}

export const METHOD =
  "The total adds each dataset's whole epsilon and delta, whatever was spent, deleted ones " +
  "included. A series' first part and its parts of new people count once, at their largest, on " +
  "the admin's word.";
