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

export const IDENTIFIER = "Up to 64 of A to Z, digits, _ . and -";

/** For the name of a dataset, a series or a population. */
export const identifierInput = (attributes) =>
  el("input", {
    pattern: String.raw`[A-Za-z0-9_][A-Za-z0-9_.\-]{0,63}`,
    title: IDENTIFIER,
    autocomplete: "off",
    ...attributes,
  });

/** `choices` are [value, label] pairs. */
export function select(choices, chosen) {
  const options = choices.map(
    ([value, label]) => new Option(label, value, false, value === chosen),
  );
  return el("select", options);
}

/** A list for an input's `list` attribute. */
export const suggestions = (values) =>
  el(
    "datalist",
    { id: newId() },
    values.map((value) => new Option(value)),
  );

export function checkbox(label, checked, onChange) {
  const box = el("input", {
    type: "checkbox",
    checked: Boolean(checked),
    oninput: () => onChange?.(box.checked),
  });
  return el("label.check", box, label);
}

/** A row of labels of which one is chosen. */
export function switcher(title, labels, chosen, onChange) {
  const name = newId();
  const option = (label) =>
    el(
      "label",
      el("input", {
        type: "radio",
        name,
        checked: label === chosen,
        onchange: () => onChange(label),
      }),
      label,
    );
  return el("div.switch", { role: "radiogroup", "aria-label": title }, labels.map(option));
}

/** Radio buttons as cards, from [value, title, text]. `choose` checks one, or none for another value. */
export function optionCards(options, chosen) {
  const name = newId();
  const option = ([value, title, text]) =>
    el(
      "label.option",
      el("input", { type: "radio", name, value, checked: value === chosen }),
      el("span", el("strong", title), text && el("small", text)),
    );
  const node = el("div.options", options.filter(Boolean).map(option));
  return {
    node,
    chosen: () => node.querySelector(":checked")?.value,
    choose(value) {
      for (const radio of node.querySelectorAll("input")) radio.checked = radio.value === value;
    },
  };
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
