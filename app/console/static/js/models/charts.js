// A regression's forest plot, and survival curves with their bands.

import { rowFrame, xyFrame } from "../chart/frames.js";
import { MOST_SERIES, area, estimate, line, lineSample, rule, steps } from "../chart/marks.js";
import { linear, logarithmic } from "../chart/scales.js";
import { BOLD, LINE, text, widthOf } from "../chart/text.js";
import { caveats, extentOf, nameOf } from "../result/chart.js";
import { withInterval } from "../result/rounding.js";
import { sorted } from "../result/table.js";
import { INTERCEPT } from "./reading.js";

const ROOM_FOR_FIGURES = 640;

const intervalsAre = (marks, { confidence }) =>
  `${marks} are ${confidence} confidence intervals, which allow for privacy noise and sampling error.`;

function forestPlot({ rows }, model) {
  const { roles, labels, heading, isRatio } = model;
  const terms = rows.filter((row) => row[roles.term.at].value !== INTERCEPT);
  const points = terms.flatMap((row) => {
    const { value, interval, weak } = model.estimateOf(row);
    const words = withInterval(value, interval, isRatio);
    const [name, figures] = [nameOf(row, labels), `${words.value} (${words.interval})`];
    const title = `${name}: ${figures}`;
    return value === null
      ? []
      : { series: 0, value, bar: interval, hollow: weak, name, figures, title };
  });
  if (!points.length) return null;
  const none = isRatio ? 1 : 0;
  const scale = (length) =>
    isRatio
      ? logarithmic([0.5, 2, ...extentOf(points)], length / 45)
      : linear([0, ...extentOf(points)], Math.max(length / 80, 2));

  function draw({ width, top }) {
    const column = [`${heading} (${model.confidence} CI)`, ...points.map(({ figures }) => figures)];
    const aside = width < ROOM_FOR_FIGURES ? 0 : Math.max(...column.map(widthOf));
    const across = { title: isRatio ? `${heading} (logarithmic scale)` : heading, scale };
    const names = { title: roles.term.name, names: points.map(({ name }) => name) };
    const frame = rowFrame({ width: width - aside, top }, across, names);
    const { x, y } = frame;
    const marks = points.map((point, row) => [
      estimate(point, frame.scale, (value, off) => [x(value), y(row) + off]),
      aside > 0 && text([point.figures], width - 4, y(row) - LINE / 2, "end"),
    ]);
    const title = aside > 0 && text([column[0]], width - 4, top, "end", BOLD);
    const noEffect = rule([x(none), frame.top], [x(none), frame.bottom]);
    return { ...frame, parts: [frame.parts, title, noEffect, marks] };
  }
  return {
    description: `A forest plot: the ${heading} of each term. The table has the figures.`,
    notes: [intervalsAre("Bars", model), ...caveats(points, terms.length)],
    draw,
  };
}

function survivalCurves({ rows }, model) {
  const { roles, labels } = model;
  const all = sorted(rows, roles.time, 1)
    .map((row) => ({
      name: nameOf(row, labels),
      time: row[roles.time.at].value,
      ...model.estimateOf(row),
    }))
    .filter(({ time, value }) => time !== null && value !== null);
  const names = [...new Set(rows.map((row) => nameOf(row, labels)))].slice(0, MOST_SERIES);
  const points = all.filter(({ name }) => names.includes(name));
  if (!points.length) return null;
  const start = { time: Math.min(points[0].time, 0), value: 1 };
  const end = ({ value, interval }, side) => interval?.[side] ?? value;
  const lowest = points.reduce((least, point) => Math.min(least, end(point, 0)), 1);

  function draw(box) {
    const scale = (length) => linear([start.time, points.at(-1).time], length / 70);
    const up = { title: model.heading, scale: linear([lowest, 1], 6, { style: "percent" }) };
    const frame = xyFrame(box, { title: roles.time.name, scale }, up);
    const curves = names.map((name, series) => {
      const own = [start, ...points.filter((point) => point.name === name)];
      const corners = (height) =>
        steps(own.map((point) => [frame.x(point.time), frame.y(height(point))]));
      const [lower, upper] = [0, 1].map((side) => corners((point) => end(point, side)));
      return [
        area(series, upper, lower),
        line(
          series,
          corners(({ value }) => value),
        ),
      ];
    });
    return { ...frame, parts: [frame.parts, curves] };
  }
  const title = labels.map(({ name }) => name).join(" · ");
  return {
    description: `Survival curves${title && ` by ${title}`}. The table has the figures.`,
    legend: title ? [[title], ...names.map((name, series) => [name, lineSample(series)])] : [],
    notes: [
      intervalsAre("Bands", model),
      points.some(({ weak }) => weak) && "Some steps are too weak to use: the table marks them.",
      ...caveats(points, rows.length),
    ],
    draw,
  };
}

/** Null if there is nothing to draw. */
export const modelChart = (table, model) =>
  (model.roles.survival ? survivalCurves : forestPlot)(table, model);
