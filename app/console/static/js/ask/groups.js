// A grouped answer, as a table of bars with error bars.

import { el, fill, own, svg } from "../dom.js";
import { interval, number, plural, sentence, value } from "../format.js";
import { button } from "../ui/forms.js";
import { along, kindBadge } from "../ui/parts.js";
import { notice } from "../ui/states.js";

const STEP = 100;

const estimate = (group) => group.count ?? group.value ?? null;
const position = (figure) => (typeof figure === "string" ? Date.parse(figure) : figure);

/** From a figure to its place, 0 to 1. The scale holds every interval, and zero unless of dates. */
function scaleOf(groups) {
  const figures = groups
    .flatMap((group) => [estimate(group), ...(group.interval ?? [])])
    .filter((figure) => figure !== null);
  const dated = figures.some((figure) => typeof figure === "string");
  const places = [...figures.map(position), ...(dated ? [] : [0])];
  const [low, high] = [Math.min(...places), Math.max(...places)];
  return { dated, at: (figure) => (position(figure) - low) / (high - low || 1) };
}

function bar(group, { dated, at }) {
  if (estimate(group) === null) return null;
  const [zero, end] = [at(0), at(estimate(group))];
  const ends = group.interval?.map((figure) => along(at(figure)));
  const size = { x: along(Math.min(zero, end)), width: along(Math.abs(end - zero)) };
  return svg(
    "svg.bar",
    { "aria-hidden": "true" },
    dated
      ? svg("circle", { cx: along(end), cy: 11, r: 5 })
      : svg("rect", { ...size, y: 2, height: 18, rx: 2 }),
    ends && svg("line.whisker", { x1: ends[0], x2: ends[1], y1: 11, y2: 11 }),
    ends?.map((x) => svg("line", { x1: x, x2: x, y1: 6, y2: 16 })),
  );
}

function row(group, scale) {
  const labels = Object.values(group.key).map((label, index) => [
    index > 0 && " · ",
    label === null ? el("em", "missing") : own(String(label)),
  ]);
  return el(
    "tr",
    el("th", { scope: "row" }, labels),
    el("td.plot", bar(group, scale)),
    el("td.figure.estimate", group.error ? "–" : value(estimate(group))),
    el("td.figure.ends", group.interval ? interval(group.interval) : "–"),
    el("td", kindBadge(group.kind ?? "refused")),
  );
}

export function groupsView(groups) {
  const scale = scaleOf(groups);
  const body = el("tbody");
  const footer = el("div.actions");
  const order = el("input", { type: "checkbox", onchange: () => show() });
  let most = STEP;
  const more = button("Show more groups", () => show((most *= 4)));

  function show() {
    const size = (group) => position(estimate(group)) ?? -Number.MAX_VALUE;
    const sorted = order.checked ? [...groups].sort((a, b) => size(b) - size(a)) : groups;
    fill(
      body,
      sorted.slice(0, most).map((group) => row(group, scale)),
    );
    more.hidden = most >= groups.length;
    fill(
      footer.lastChild,
      !more.hidden && `${number(most)} of ${number(groups.length)} are shown.`,
    );
  }
  fill(footer, el("label.check", order, "Largest first"), more, el("span.hint"));
  show();

  const refused = groups.filter(({ error }) => error);
  const heading = (selector, text) => el(selector, { scope: "col" }, text);
  const head = el(
    "tr",
    heading("th", own(Object.keys(groups[0].key).join(" · "))),
    heading("th.plot", el("span.unseen", "Chart")),
    heading("th.figure", own(groups.find((group) => group.aggregate)?.aggregate ?? "Rows")),
    heading("th.figure.ends", "Interval"),
    heading("th", "Kind"),
  );
  return [
    refused.length > 0 &&
      notice(
        "warning",
        `${plural(refused.length, "group")} got no answer`,
        sentence(refused[0].error.detail),
      ),
    el("table.groups", { "aria-label": "Groups" }, el("thead", head), body),
    footer,
  ];
}
