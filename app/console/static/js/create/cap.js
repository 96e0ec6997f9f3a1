// How many rows the cap on each person keeps. The figures are exact, and for the admin alone.

import { number, plural } from "../format.js";

export const dropsMost = ({ rows, dropped_rows: dropped }) => dropped > rows;

export const keptRows = ({ max_rows: cap }, { rows, dropped_rows: dropped }) =>
  `The cap of ${number(cap)} a person keeps ${number(rows)} of ${plural(rows + dropped, "row")}.`;

/**
 * `source.check(schema)`, which sends the whole file, and so is repeated only where its outcome can
 * differ: a count when the people change, and a refusal when any of the schema does.
 */
export function capCounter(source) {
  let last = {};
  return (schema) => {
    const { person, count_column: counts, missing, file } = schema;
    const reading = source.reading();
    const people = JSON.stringify([reading, { ...person, constant: 0 }, counts, missing, file]);
    const whole = JSON.stringify([reading, schema]);
    if (last.whole === whole || (last.passed && last.people === people)) return last.outcome;
    const check = (last = { people, whole, outcome: source.check(schema) });
    check.outcome.then(
      () => (check.passed = true),
      (error) => error.status === 422 || (check.whole = null),
    );
    return check.outcome;
  };
}
