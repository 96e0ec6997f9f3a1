// Numbers and times for people. They are written in English, as the server's messages are.

const formats = new Map();

/** Making a format takes far longer than using one, and a pivot writes thousands of numbers. */
export function formatted(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", options));
  return formats.get(key).format(value);
}

/** A JavaScript number has lost its last digits beyond 2^53, so those are not shown. */
export function number(value) {
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER) return value.toExponential(4);
  if (value !== 0 && Math.abs(value) < 1e-4) return String(value);
  const digits = Math.abs(value) < 1 ? { maximumSignificantDigits: 4 } : {};
  return formatted(value, { maximumFractionDigits: 2, ...digits });
}

export const compact = (value) =>
  value >= 1e15 ? value.toExponential(0) : formatted(value, { notation: "compact" });

export const plural = (count, one, many = `${one}s`) =>
  `${number(count)} ${count === 1 ? one : many}`;

export const queries = (count) => plural(count, "query", "queries");

/** A share from 0 to 1. Rounding never makes a little look like none, or nearly all like all. */
export function percent(share) {
  if (share > 0 && share < 1e-6) return "<0.0001%";
  if (share > 0.9995 && share < 1) return ">99.9%";
  const digits = share < 0.01 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 1 };
  return formatted(share, { style: "percent", ...digits });
}

/** Between a share and the percentage in a form, without the noise of binary fractions. */
export const toPercent = (share) => Number((share * 100).toPrecision(12));
export const fromPercent = (value) => Number((value / 100).toPrecision(12));

/** A figure that someone chose, such as a confidence: never rounded. */
export const exactPercent = (share) => `${toPercent(share)}%`;

/** With people it is a noisy count, not known until that is drawn. A revision does not change it. */
export const rowCount = ({ rows, rows_exact: exact }) =>
  rows === null ? "–" : `${exact ? "" : "about "}${number(rows)}`;

export const delta = (value) =>
  value > 0 && value < 0.001 ? Number(value.toPrecision(3)).toExponential() : String(value);

export const abridged = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);

export const cost = (share) => (share === 0 ? "Free" : percent(share));

const TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
export const ZONE = TIME.resolvedOptions().timeZone;
/** An earlier version did not record every time. */
export const time = (text) => (text === null ? "Not recorded" : TIME.format(new Date(text)));

/** The server's details are clauses. One that starts with a name keeps that name's case. */
export function sentence(text) {
  const opening =
    /^(the|this|these|there|a|an|at|if|only|no|more|it|your|single|some|each|people|population|rule|together,)\s/.test(
      text,
    );
  const start = opening ? text[0].toUpperCase() : text.slice(0, 1);
  return start + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}
