// The series that an upload joins, if any.

import { datasetPath, get, getExactly } from "../api.js";
import { el, fill } from "../dom.js";
import { action, checkbox, field, identifierInput, suggestions } from "../ui/forms.js";
import { hasData } from "./sending.js";

const HINT =
  "For a table that comes again, such as each year's. Analysts ask all parts by this name.";
const NEW_PEOPLE =
  "I vouch that a public fact, such as a year of birth, fixes for good who is in this part and in " +
  "no other. Then it shares the first part's place in the population's total. A diagnosis or a " +
  "date of admission is no such fact.";

/** `onJoin(latest)` gets the latest part of a series that exists. `stored` has its own already. */
export function seriesFields(stored, onJoin) {
  const input = identifierInput({ value: stored?.series });
  const names = suggestions([]);
  input.setAttribute("list", names.id);
  const vouched = checkbox("Its people are new", stored?.new_people);
  const [place, joined] = [el("div"), el("div.stack.shown")];
  // Who has access to the series, once it is known to exist.
  let grants = null;

  async function parts() {
    const { items } = await get("v1/datasets");
    return items.filter((each) => each.series && hasData(each)).sort((a, b) => a.id - b.id);
  }
  const chosen = () => input.value.toLowerCase();
  async function join(adopt) {
    const [known, name] = [await parts(), chosen()];
    const options = [...new Set(known.map(({ series }) => series))].map((each) => new Option(each));
    fill(names, options);
    const latest = known.findLast(({ series }) => series === name);
    grants = latest ? (await get(datasetPath(name, "/grants"))).items : null;
    vouched.control.checked &&= Boolean(latest) && !adopt;
    fill(joined, latest && [vouched, el("p.hint", NEW_PEOPLE)]);
    if (latest && adopt) onJoin(await getExactly(datasetPath(latest.name)));
    input.dispatchEvent(new Event("input", { bubbles: true }));
  }
  input.addEventListener(
    "change",
    action(place, () => join(true)),
  );
  action(place, () => join(!stored?.id))();

  return {
    node: el(
      "details",
      { open: Boolean(input.value) },
      el("summary", "It is a part of a series"),
      el("div.stack", el("div.fields.roomy", field("Series", input, HINT), names), place, joined),
    ),
    value: () => (input.value ? { series: chosen(), new_people: vouched.control.checked } : {}),
    /** The analysts who could ask the new part at once. */
    analysts: () => grants?.filter(({ revoked }) => !revoked).map(({ analyst }) => analyst) ?? [],
  };
}
