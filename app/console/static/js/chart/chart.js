// The plot on the page: it follows its box's width, and can be read by pointer or arrow keys.

import { el, fill, svg } from "../dom.js";
import { queries } from "../format.js";
import { frameFor } from "./frame.js";
import { drawPlot } from "./plot.js";
import { spentText } from "./series.js";

const [TIP_WIDTH, TIP_LINE] = [210, 20];
const KEY_STEPS = 40;

/** [series, share spent] after so many queries. The dataset's own future is not known. */
const readings = ({ mine, others }, count) =>
  [...(count <= mine.answered ? [mine] : []), ...others].map((each) => [each, each.at(count)]);

function cursorAt(series, count, { x, y, top, bottom, right }) {
  const found = readings(series, count);
  const at = x(count);
  const left = Math.max(at + 12 + TIP_WIDTH < right ? at + 12 : at - 12 - TIP_WIDTH, 0);
  const height = TIP_LINE * (found.length + 1) + 12;
  const line = (index) => TIP_LINE * (index + 2);
  return [
    svg("line.axis", { x1: at, x2: at, y1: top, y2: bottom }),
    found.map(
      ([{ key }, share]) => share <= 1 && svg(`circle.${key}`, { cx: at, cy: y(share), r: 4 }),
    ),
    svg(
      "g.tip",
      { transform: `translate(${left} ${bottom - height - 10})` },
      svg("rect", { width: TIP_WIDTH, height, rx: 6 }),
      svg("text.title", { x: 12, y: TIP_LINE }, `After ${queries(count)}`),
      found.map(([{ key, short }, share], index) => [
        svg(`text.${key}`, { x: 12, y: line(index) }, short),
        svg("text", { x: TIP_WIDTH - 12, y: line(index), "text-anchor": "end" }, spentText(share)),
      ]),
    ),
  ];
}

export function spendingChart(series, description, signal) {
  const plot = svg("svg.plot", { role: "img", tabindex: 0, "aria-label": description });
  const cursor = svg("g");
  const spoken = el("p.unseen", { role: "status" });
  const node = el("div.chart", plot, spoken);
  let frame, place;
  let isLog = true;

  function draw() {
    if (!node.clientWidth) return;
    frame = frameFor(series, node.clientWidth, isLog);
    place = frame.x(series.mine.answered);
    plot.setAttribute("viewBox", `0 0 ${frame.width} ${frame.height}`);
    fill(plot, drawPlot(series, frame), fill(cursor));
  }
  function point(x) {
    place = Math.min(Math.max(x, frame.left), frame.right);
    const { answered } = series.mine;
    const snaps = Math.abs(place - frame.x(answered)) < 6;
    const count = snaps ? answered : Math.round(frame.queriesAt(place).toPrecision(3));
    fill(cursor, cursorAt(series, count, frame));
    return count;
  }
  function onKey(event) {
    const step = (frame.right - frame.left) / KEY_STEPS;
    const end = frame.x(series.mine.answered);
    const x = { ArrowLeft: place - step, ArrowRight: place + step, Home: frame.left, End: end }[
      event.key
    ];
    if (x === undefined) return;
    event.preventDefault();
    const count = point(x);
    const parts = readings(series, count).map(
      ([{ short }, share]) => `${short} ${spentText(share)}`,
    );
    fill(spoken, `After ${queries(count)}: ${parts.join(", ")}.`);
  }

  const follow = (event) => point(event.clientX - plot.getBoundingClientRect().left);
  plot.addEventListener("pointermove", follow);
  plot.addEventListener("pointerdown", follow);
  plot.addEventListener("keydown", onKey);
  for (const type of ["mouseleave", "blur"]) plot.addEventListener(type, () => fill(cursor));
  // Drawing changes the box's height, which must not count as another resize.
  const observer = new ResizeObserver(() => {
    if (node.clientWidth !== frame?.width) requestAnimationFrame(draw);
  });
  observer.observe(node);
  signal.addEventListener("abort", () => observer.disconnect());

  return {
    node,
    setLogarithmic(wanted) {
      isLog = wanted;
      draw();
    },
  };
}
