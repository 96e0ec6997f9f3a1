// Where things go in a plot of a given width.

import { linear, logarithmic } from "./scales.js";

export const LABEL_WIDTH = 132;

/** Zero has no place on a logarithmic axis, so there it stands apart, to the left of `start`. */
export function frameFor({ mine, others }, width, isLog) {
  const narrow = width < 640;
  const [left, right, top, bottom] = narrow ? [40, width - 4, 52, 290] : [64, width - 4, 52, 370];
  const start = left + (isLog ? (narrow ? 22 : 48) : 0);
  // Where there is room, the end of the axis is kept clear for the dataset's label.
  const length = right - start - (narrow ? 16 : LABEL_WIDTH + 16);
  const room = Math.min(Math.max(Math.floor(length / (narrow ? 40 : 80)), 2), 10);
  const reach = Math.max(mine.answered, ...others.map((baseline) => baseline.reach));
  const scale = isLog ? logarithmic(reach, room) : linear(mine.answered, room);
  return {
    ...{ width, height: bottom + 52, left, right, top, bottom, start, narrow, isLog },
    ticks: scale.ticks,
    x: (queries) => (queries === 0 ? left : start + scale.at(queries) * length),
    y: (share) => bottom - share * (bottom - top),
    queriesAt: (x) => (x <= (left + start) / 2 ? 0 : scale.back(Math.max(x - start, 0) / length)),
  };
}
