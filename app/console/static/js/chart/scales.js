// A scale has `at`, from a value to a share of the axis; its inverse `back`; and about `room`
// `ticks`, each [value, label].

import { compact } from "../format.js";
import { widthOf } from "./text.js";

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);

/** From one round tick to another. `format` has options of `toLocaleString`. */
export function linear(values, room, { whole = false, ...format } = {}) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (low > 0 && low < high / 2) low = 0;
  if (low === high) [low, high] = [Math.min(low, 0), Math.max(high, 0) || 1];
  const least = Math.max((high - low) / room, whole ? 1 : 0);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => size >= least) ?? least;
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const notation = step >= 1e5 ? "compact" : "standard";
  const options = { maximumSignificantDigits: 12, notation, ...format };
  // Adding 0 turns −0 into 0.
  const ticks = range(first, last).map((count) => count * step + 0);
  return {
    at: (value) => (value / step - first) / (last - first || 1),
    back: (share) => (first + share * (last - first)) * step,
    ticks: ticks.map((tick) => [tick, tick.toLocaleString("en-US", options)]),
  };
}

/** For values above 0, not all equal. */
export function logarithmic(values, room) {
  const logs = values.map(Math.log10);
  const [least, most] = [Math.min(...logs), Math.max(...logs)];
  const [low, high] = [least - (most - least) / 20, most + (most - least) / 20];
  const digits = 3 * (high - low) <= room ? [1, 2, 5] : [1];
  const every = Math.ceil((high - low) / room);
  const at = (value) => (Math.log10(value) - low) / (high - low);
  const ticks = range(Math.floor(low), Math.ceil(high))
    .filter((power) => power % every === 0)
    .flatMap((power) => digits.map((digit) => Number(`${digit}e${power}`)))
    .filter((tick) => at(tick) >= 0 && at(tick) <= 1);
  return {
    at,
    back: (share) => 10 ** (low + share * (high - low)),
    ticks: ticks.map((tick) => [tick, tick < 1 ? String(tick) : compact(tick)]),
  };
}

/** Names at even distances, as many of them labelled as `length` pixels hold. A value is an index. */
export function ordinal(names, length) {
  const every = Math.ceil((names.length * (Math.max(...names.map(widthOf)) + 16)) / length);
  return {
    at: (index) => (index + 0.5) / names.length,
    back: (share) => share * names.length - 0.5,
    ticks: [...names.entries()].filter(([index]) => index % every === Math.floor(every / 2)),
  };
}
