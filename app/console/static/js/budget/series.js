// What the chart compares: the dataset's spending, and that of independent noise.

import { mechanismName } from "../mechanisms.js";

/**
 * The dataset's series, and then the baselines, the best first. A series is {name, at(queries)},
 * where `at` gives the share spent by then. A baseline also has `reach`, the queries that use up its
 * budget, and charges each one equally.
 */
export function seriesOf({ points, baselines }, mechanism) {
  const { answered, spent } = points.at(-1);
  const at = (queries) => points.findLast((point) => point.answered <= queries).spent;
  const others = Object.entries(baselines)
    .filter(([key]) => key !== mechanism)
    .map(([key, reach]) => ({
      name: mechanismName(key),
      reach,
      at: (queries) => queries && queries / reach,
    }))
    .sort((a, b) => b.reach - a.reach);
  const name = mechanism === "median" ? mechanismName(mechanism) : "This dataset";
  return [{ name, points, answered, spent, opening: at(0), at }, ...others];
}

/**
 * The number of queries from which `mine` has spent no more than `baseline`. Beyond what has been
 * answered, it assumes no further charge.
 */
export function breakEven(mine, baseline) {
  let from = 0;
  for (const { answered, spent } of mine.points) {
    if (spent > baseline.at(answered)) from = Math.ceil(spent * baseline.reach);
  }
  return from;
}
