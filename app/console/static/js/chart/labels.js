// The words on the plot, placed so that they keep clear of the lines and of each other.

import { svg } from "../dom.js";
import { compact, number, percent, queries } from "../format.js";
import { LABEL_WIDTH } from "./frame.js";

const LABEL_HEIGHT = 34;

const brief = (count) => (count >= 1e8 ? compact(count) : number(count));

/** A bold line of text and a plain one, in the box whose top left corner is [left, top]. */
function label(key, [left, top], anchor, title, text) {
  const x = left + { start: 0, middle: LABEL_WIDTH / 2, end: LABEL_WIDTH }[anchor];
  return svg(
    `text.label.${key}`,
    { x, y: top + 14, "text-anchor": anchor },
    svg("tspan.title", title),
    svg("tspan", { x, dy: 16 }, text),
  );
}

/** Each stands over the point where its budget ends, pushed aside only as far as it must be. */
function baselineLabels(others, { x, right, top }) {
  let edge = right;
  return others.map(({ key, name, reach }, index) => {
    const least = (others.length - index) * LABEL_WIDTH;
    edge = Math.min(Math.max(x(reach) + LABEL_WIDTH / 2, least), edge) - LABEL_WIDTH;
    const text = reach ? `runs out at ${brief(reach)}` : "answers none";
    return label(key, [edge, top - LABEL_HEIGHT - 8], "middle", name, text);
  });
}

/** Gives a function that takes the first free one of some corners, or undefined. */
function placer({ mine, others }, frame) {
  const taken = [];
  const inside = ([left, top]) =>
    left >= frame.left &&
    left + LABEL_WIDTH <= frame.right &&
    top >= frame.top &&
    top + LABEL_HEIGHT <= frame.bottom;
  // Every line only rises, so its heights at the two sides of a box tell if it passes through.
  const crosses = (series, [left, top]) => {
    const [from, to] = [left, left + LABEL_WIDTH].map(frame.queriesAt);
    if (series === mine && from > mine.answered) return false;
    return frame.y(series.at(from)) > top && frame.y(series.at(to)) < top + LABEL_HEIGHT;
  };
  const overlaps = (a, b) =>
    Math.abs(a[0] - b[0]) < LABEL_WIDTH && Math.abs(a[1] - b[1]) < LABEL_HEIGHT;
  return (corners, { needed } = {}) => {
    const open = corners.filter((at) => inside(at) && !taken.some((box) => overlaps(at, box)));
    const clear = open.find((at) => ![mine, ...others].some((series) => crosses(series, at)));
    const corner = clear ?? (needed ? open[0] : undefined);
    if (corner) taken.push(corner);
    return corner;
  };
}

/** `even` is the number of queries at which the dataset drew level, if it has. */
export function drawLabels(series, frame, even) {
  const { mine } = series;
  const { x, y, left } = frame;
  const place = placer(series, frame);
  const [endX, endY] = [x(mine.answered), y(mine.spent)];
  const sides = [endX + 12, endX - LABEL_WIDTH, left + 10];
  const heights = [-LABEL_HEIGHT - 6, -LABEL_HEIGHT - 36, 8].map((offset) => endY + offset);
  const around = heights.flatMap((top) => sides.map((at) => [at, top]));
  const own = place([[endX + 12, endY - LABEL_HEIGHT / 2], ...around], { needed: true });
  const level =
    even &&
    place([
      [x(even) + 8, y(mine.at(even)) + 10],
      [x(even) - LABEL_WIDTH - 8, y(mine.at(even)) - LABEL_HEIGHT - 6],
    ]);
  const band = [10, LABEL_HEIGHT + 16].flatMap((below) =>
    [left + 10, (left + endX - LABEL_WIDTH) / 2].map((at) => [at, y(mine.opening) + below]),
  );
  const survey = mine.opening > 0.2 && place(band, { needed: true });
  const anchor = ([at], point) => (at < point && at > left + 10 ? "end" : "start");
  return [
    baselineLabels(series.others, frame),
    own &&
      label(
        "mine",
        own,
        anchor(own, endX),
        mine.short,
        `${percent(mine.spent)} after ${mine.answered < 1000 ? queries(mine.answered) : brief(mine.answered)}`,
      ),
    survey &&
      label("note", survey, "start", "Opening survey", `${percent(mine.opening)} paid up front`),
    level && label("note", level, anchor(level, x(even)), "Break-even", `at query ${brief(even)}`),
  ];
}
