// The drawing: budget spent against queries answered, at the size that it is shown.

import { svg } from "../dom.js";
import { compact, number, percent } from "../format.js";
import { drawLabels } from "./labels.js";
import { breakEven } from "./series.js";

const CURVE_STEPS = 200;

const path = (points) => `M${points.map((pair) => pair.map((n) => n.toFixed(1))).join("L")}`;

function axes({ left, right, top, bottom, x, y, ticks, narrow, isLog }) {
  const level = (share) => [
    svg(share === 1 ? "line.limit" : "line.grid", {
      x1: left,
      x2: right,
      y1: y(share),
      y2: y(share),
    }),
    svg("text", { x: left - 7, y: y(share) + 4, "text-anchor": "end" }, percent(share)),
  ];
  const spell = narrow || ticks.at(-1) > 1e7 ? compact : number;
  const tick = (queries) => [
    svg("line.axis", { x1: x(queries), x2: x(queries), y1: bottom, y2: bottom + 5 }),
    svg("text", { x: x(queries), y: bottom + 20, "text-anchor": "middle" }, spell(queries)),
  ];
  const title = `Queries answered${isLog ? " (logarithmic scale)" : ""}`;
  return [
    [0.25, 0.5, 0.75, 1].map(level),
    svg("text", { x: left - 7, y: bottom + 4, "text-anchor": "end" }, "0%"),
    svg("line.axis", { x1: left, x2: right, y1: bottom, y2: bottom }),
    [0, ...ticks].map(tick),
    !narrow &&
      svg(
        "text.axis-title",
        { transform: `translate(11 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" },
        "Privacy budget spent",
      ),
    svg(
      "text.axis-title",
      { x: (left + right) / 2, y: bottom + 44, "text-anchor": "middle" },
      title,
    ),
  ];
}

function baselineCurve(baseline, { x, y, right, queriesAt, start }) {
  const last = Math.min(baseline.reach, queriesAt(right));
  const steps = Array.from({ length: CURVE_STEPS + 1 }, (_, step) =>
    Math.min(queriesAt(start + (step / CURVE_STEPS) * (x(last) - start)), last),
  );
  const points = [0, ...steps].map((queries) => [x(queries), y(baseline.at(queries))]);
  return [
    svg(`path.line.${baseline.key}`, { d: path(points) }),
    last === baseline.reach && svg(`circle.${baseline.key}`, { cx: x(last), cy: y(1), r: 4.5 }),
  ];
}

function ownCurve({ points, answered, spent, opening }, { x, y, left, bottom }) {
  // The budget is spent in steps: it stays level until the next charge.
  const corners = points.flatMap((point, index) => [
    [x(point.answered), y(points[index - 1]?.spent ?? 0)],
    [x(point.answered), y(point.spent)],
  ]);
  const survey = {
    x: left,
    y: y(opening),
    width: x(answered) - left,
    height: Math.max(bottom - y(opening) - 0.5, 0),
  };
  return [
    svg("rect.survey", survey),
    svg("path.charges", {
      d: `${path([...corners.filter(([, at]) => at <= y(opening)), [x(answered), y(opening)]])}Z`,
    }),
    svg("path.line.mine", { d: path(corners) }),
    svg("circle.mine", { cx: x(answered), cy: y(spent), r: 5.5 }),
  ];
}

export function drawPlot(series, frame) {
  const { mine, others } = series;
  const level = mine.opening > 0 && breakEven(mine, others[0]);
  const even = level > 0 && level <= mine.answered && level;
  return [
    axes(frame),
    ownCurve(mine, frame),
    others.map((baseline) => baseline.reach > 0 && baselineCurve(baseline, frame)),
    even && svg("circle.crossing", { cx: frame.x(even), cy: frame.y(mine.at(even)), r: 4.5 }),
    drawLabels(series, frame, even),
  ];
}
