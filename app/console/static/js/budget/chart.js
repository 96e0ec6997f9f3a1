// Budget spent against queries answered. The lines can be read by pointer or arrow keys.

import { chartBox } from "../chart/figure.js";
import { xyFrame } from "../chart/frames.js";
import { area, line, lineSample, rule, steps, symbol } from "../chart/marks.js";
import { linear, logarithmic } from "../chart/scales.js";
import { el, fill, svg } from "../dom.js";
import { number, percent, queries } from "../format.js";
import { breakEven } from "./series.js";

const [CURVE_STEPS, KEY_STEPS] = [200, 40];
const SPENT = { title: "Privacy budget spent", scale: linear([0, 1], 5, { style: "percent" }) };
const HINT = "Point at the chart, or use the arrow keys, to read it.";

/** On the logarithmic scale, no queries at all stand at the axis's start. */
function queriesAxis([mine, ...others], isLog) {
  const most = Math.max(mine.answered, 10);
  const scale = (length) =>
    isLog
      ? logarithmic([1, most, ...others.map(({ reach }) => reach || 1)], length / 50)
      : linear([0, most], length / 90, { whole: true });
  return { title: `Queries answered${isLog ? " (logarithmic scale)" : ""}`, scale };
}

function ownCurve({ points, answered, spent }, { x, y }) {
  const corners = steps(points.map((point) => [x(point.answered), y(point.spent)]));
  const floor = [0, answered].map((count) => [x(count), y(0)]);
  return [area(0, corners, floor), line(0, corners), symbol(0, [x(answered), y(spent)])];
}

function baselineCurve({ reach, at }, series, { scale, x, y }) {
  const end = Math.min(scale.at(reach), 1);
  const counts = Array.from({ length: CURVE_STEPS + 1 }, (_, step) =>
    scale.back((end * step) / CURVE_STEPS),
  );
  const points = counts.map((count) => [x(count), y(at(count))]);
  return [line(series, points), scale.at(reach) <= 1 && symbol(series, points.at(-1))];
}

/** `all` are the dataset's series and then the baselines. */
export function spendingChart(all, description) {
  const [mine, ...others] = all;
  const level = mine.opening > 0 && breakEven(mine, others[0]);
  const even = level > 0 && level <= mine.answered && level;
  const crossing = (point) => symbol(0, point, { hollow: true });
  const legend = all.map(({ name }, series) => [name, lineSample(series)]);
  if (even) legend.push([`Break-even at query ${number(even)}`, crossing]);
  const cursor = svg("g");
  const reading = el("p.hint", { role: "status" }, HINT);
  let frame, place;
  let isLog = true;

  function draw(box) {
    frame = xyFrame(box, queriesAxis(all, isLog), SPENT);
    place = frame.x(mine.answered);
    const marks = [
      ownCurve(mine, frame),
      others.map((each, index) => each.reach > 0 && baselineCurve(each, index + 1, frame)),
      even && crossing([frame.x(even), frame.y(mine.at(even))]),
    ];
    return { ...frame, parts: [frame.parts, marks, fill(cursor)] };
  }
  function read(wanted) {
    const { scale, x, left, right, top, bottom } = frame;
    place = Math.min(Math.max(wanted, left), right);
    const near = Math.round(scale.back((place - left) / (right - left)).toPrecision(3));
    const count = [mine.answered, 0].find((end) => Math.abs(place - x(end)) < 6) ?? near;
    // The dataset's own future is not known.
    const shares = (count <= mine.answered ? all : others).map(
      ({ name, at }) => `${name} ${at(count) > 1 ? "ran out" : percent(at(count))}`,
    );
    fill(cursor, rule([x(count), top], [x(count), bottom]));
    fill(reading, `After ${queries(count)}: ${shares.join(", ")}.`);
  }
  function onkeydown(event) {
    const step = (frame.right - frame.left) / KEY_STEPS;
    const ends = { Home: frame.left, End: frame.x(mine.answered) };
    const wanted = { ArrowLeft: place - step, ArrowRight: place + step, ...ends }[event.key];
    if (wanted === undefined) return;
    event.preventDefault();
    read(wanted);
  }
  const { node, redraw } = chartBox(() => ({ description, legend, draw }));
  const follow = (event) => frame && read(event.clientX - node.getBoundingClientRect().left);
  const listeners = { onkeydown, onpointermove: follow, onpointerdown: follow };

  return {
    node: el("div.spending", { tabindex: 0, ...listeners }, node, reading),
    setLogarithmic(wanted) {
      isLog = wanted;
      redraw();
    },
  };
}
