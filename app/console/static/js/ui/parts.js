// Small pieces that several pages share.

import { el, own, svg } from "../dom.js";
import { abridged } from "../format.js";

const STATUSES = {
  awaiting_data: ["Awaiting data", "plain"],
  preparing: ["Preparing", "info"],
  ready: ["Ready", "good"],
  exhausted: ["Exhausted", "warning"],
  failed: ["Failed", "error"],
  deleting: ["Deleted", "plain"],
  deleted: ["Deleted", "plain"],
};
const KIND_TONES = { easy: "good", hard: "warning", direct: "info" };

export const badge = (text, tone = "plain") => el(`span.badge.${tone}`, text);

export const statusBadge = (status) => badge(...(STATUSES[status] ?? [status]));

export const kindBadge = (kind) => badge(kind, KIND_TONES[kind]);

export const analystName = ({ analyst, revoked }) => [
  own(analyst),
  " ",
  revoked && badge("Revoked", "error"),
];

/** A share from 0 to 1 as an SVG length. */
export const along = (share) => `${(100 * Math.min(Math.max(share, 0), 1)).toFixed(3)}%`;

/** A bar beside a figure that says the same, so a screen reader skips it. */
export const meter = (share) =>
  svg("svg.meter", { "aria-hidden": "true" }, svg("rect", { width: along(share), height: "100%" }));

/** `pairs` are [term, ...description]; a false one is left out. */
export const facts = (kind, pairs) =>
  el(
    `dl.${kind}`,
    pairs.filter(Boolean).map(([term, ...rest]) => el("div", el("dt", term), el("dd", rest))),
  );

export const card = (title, lead, ...content) =>
  el("section.card", el("header", el("h2", title), lead && el("p.lead", lead)), content);

export const pageHeader = (title, lead, ...tools) =>
  el("header.page-header", el("div", el("h1", title), lead && el("p.lead", lead)), tools);

export const backLink = (href = "#/", text = "All datasets") => el("a.back", { href }, text);

/** A condition or statement, which may be 250,000 characters long. */
export const queryText = (text, most = 400) => el("code.query", abridged(text, most));

/** The server's own words, which mark code with backticks. */
export const prose = (text = "") =>
  text.split(/`(\w[\w.-]*)`/).map((part, index) => (index % 2 ? el("code", part) : part));
