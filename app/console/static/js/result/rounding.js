// An estimate in words, to no more digits than its error supports: two digits of the margin.
// The Python client's rounding.py follows the same rule, and both are held to one list of cases.

import { formatted, number } from "../format.js";

// With sides more unequal than this, ± would misstate the shorter one.
const EVEN = 0.75;
const MOST_PLACES = 12;
// However wide its interval, a ratio keeps the digits that this relative margin would give it.
const WIDEST_RATIO = 0.2;

/** The shortest digits that stand for a number, and the power of ten of the first. */
function decimal(figure) {
  const [digits, power] = figure.toExponential().split("e");
  return { digits, power: Number(power) };
}

function decimalsOf(figure) {
  const { digits, power } = decimal(figure);
  return (digits.split(".")[1] ?? "").length - power;
}

/** Whole numbers stay whole, and what ROUND has cut short gets no zeros back. */
function placesOf(value, [low, high]) {
  const given = Math.max(0, ...[value, low, high].map(decimalsOf));
  const half = high / 2 - low / 2;
  if (half > 1e-9 * Math.abs(value)) return Math.min(1 - decimal(half).power, given, MOST_PLACES);
  // With no error to go by, a fraction gets four decimals, or else four digits.
  const small = 3 - decimal(value).power;
  return Number.isInteger(value) ? 0 : Math.min(given, Math.max(small, 4), MOST_PLACES);
}

function halfEven(figure) {
  const nearest = Math.round(figure);
  return nearest - figure === 0.5 && nearest % 2 ? nearest - 1 : nearest;
}

/** The point is moved in the text, because binary fractions would tip a figure that is round. */
function fixed(figure, places, useGrouping, round = halfEven) {
  const { digits, power } = decimal(figure);
  const units = BigInt(round(Number(`${digits}e${power + places}`)));
  const decimals = Math.max(places, 0);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, useGrouping };
  return formatted(Number(`${units}e${-places}`), options);
}

/** What may be a year has no comma. */
export const isGrouped = ({ name, type }, value) =>
  !((type === "number" || /year/i.test(name)) && value > 1800 && value < 2200);

/** The key of a row that ROLLUP or the like has summed over, which SQL gives as NULL. */
export const TOTAL = Symbol("total");

/** A value as it is: a key, or an estimate that is no number. */
export function plain(value) {
  if (value === null) return "NULL";
  if (value === TOTAL) return "(total)";
  return typeof value === "number" && !Number.isInteger(value) ? number(value) : String(value);
}

/** Rounded outwards, so that the range holds all that it held. */
function range(ends, grouped) {
  if (!ends) return ends;
  const [low, high] = ends;
  if (typeof low !== "number") return [...new Set(ends)].map(plain).join(" to ");
  const places = placesOf(low, ends);
  const texts = [fixed(low, places, grouped, Math.floor), fixed(high, places, grouped, Math.ceil)];
  return [...new Set(texts)].join(" to ");
}

/** A margin on its own, to two digits. */
export const plusMinus = (half) => `± ${fixed(half, placesOf(0, [-half, half]), true, Math.ceil)}`;

function marginOf(value, likely, grouped) {
  const [low, high] = likely;
  if (typeof value === "number") {
    if (low === high) return "± 0";
    const [shorter, longer] = [value - low, high - value].sort((a, b) => a - b);
    // Nor may ± suggest that what cannot be negative might be.
    if (shorter >= EVEN * longer && !(low >= 0 && low <= value && value < longer)) {
      // The subtraction leaves a trace, which must not round 0.1 up to 0.2.
      const reach = Number(longer.toPrecision(9));
      return `± ${fixed(reach, placesOf(value, likely), grouped, Math.ceil)}`;
    }
  }
  return `(${range(likely, grouped)})`;
}

function figureOf(value, likely, grouped) {
  if (typeof value !== "number") return value === null ? "–" : plain(value);
  return fixed(value, placesOf(value, likely ?? [value, value]), grouped);
}

/**
 * {value, margin, likely, guaranteed}, as text. `margin` is of the likely range alone, and is empty
 * where there is none.
 */
export function written({ value, likely, interval }, column) {
  const grouped = isGrouped(column, value);
  const exact = interval && interval[0] === interval[1];
  return {
    value: figureOf(value, likely, grouped),
    margin: exact || !likely ? "" : marginOf(value, likely, grouped),
    likely: range(likely, grouped),
    guaranteed: exact ? "exact" : range(interval, grouped),
  };
}

/** A ratio's error is relative, so its digits follow from the logarithms of its interval. */
function ratioFigures(value, [low, high]) {
  const relative = Math.min(Math.log(high / low) / 2, WIDEST_RATIO) || WIDEST_RATIO;
  const places = Math.min(1 - decimal(value * relative).power, MOST_PLACES);
  const spelt = (figure, round) =>
    figure > 1e-5 && figure < 1e6
      ? fixed(figure, Math.max(places, 1 - decimal(figure).power), true, round)
      : figure.toExponential(1);
  return {
    value: spelt(value),
    interval: `${spelt(low, Math.floor)} to ${spelt(high, Math.ceil)}`,
  };
}

/** {value, interval}, as text, for a model's estimate and a range of it. */
export function withInterval(value, ends, isRatio) {
  if (isRatio && value !== null && ends) return ratioFigures(value, ends);
  return { value: figureOf(value, ends, true), interval: range(ends, true) ?? "–" };
}

export const pValue = (p) => (p < 0.001 ? "<0.001" : p.toFixed(p < 0.1 ? 3 : 2));
