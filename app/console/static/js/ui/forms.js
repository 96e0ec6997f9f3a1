// Labelled fields, and actions that show their progress and their failure.

import { el, fill, newId } from "../dom.js";
import { failure } from "./states.js";

/** `kind` is a class, such as primary or danger. */
export const button = (label, onclick, kind) =>
  el(kind ? `button.${kind}` : "button", { type: "button", onclick }, label);

export const submit = (label) => el("button.primary", { type: "submit" }, label);

export function field(label, control, hint) {
  control.id = newId();
  const help = hint && el("p.hint", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return el("div.field", el("label", { for: control.id }, label), control, help);
}

export const numberInput = (attributes) =>
  el("input", { type: "number", step: "any", ...attributes });

/** `choices` are [value, label] pairs. */
export function select(choices, chosen) {
  const options = choices.map(
    ([value, label]) => new Option(label, value, false, value === chosen),
  );
  return el("select", options);
}

/**
 * An event handler that runs `work` once at a time, and shows its failure in `place`.
 * The control is not disabled meanwhile, because that would take the keyboard's focus from it.
 */
export function action(place, work, explain = failure) {
  let running = false;
  return async (event) => {
    event?.preventDefault();
    if (running) return;
    const control = event?.submitter ?? event?.currentTarget;
    running = true;
    control?.setAttribute("aria-busy", "true");
    fill(place);
    try {
      await work();
    } catch (error) {
      fill(place, explain(error));
      place.scrollIntoView({ block: "nearest" });
    } finally {
      running = false;
      control?.removeAttribute("aria-busy");
    }
  };
}

/** Calls `work(isLatest)` once the calls pause. A reply that is no longer the latest is stale. */
export function whenSettled(work, milliseconds = 250) {
  let latest = 0;
  return () => {
    const turn = ++latest;
    const isLatest = () => turn === latest;
    setTimeout(() => isLatest() && work(isLatest), milliseconds);
  };
}
