// Modal dialogs. The browser keeps the focus inside one, and gives it back afterwards.

import { el, newId } from "../dom.js";
import { button, field } from "./forms.js";

/** A step that costs more than this share of the budget asks first. */
export const DEAR = 0.05;

/** `content(close)` makes the body. Resolves to what `close` was given, or "" after Escape. */
export function openDialog(title, content) {
  const heading = el("h2", { id: newId() }, title);
  const dialog = el(
    "dialog",
    { "aria-labelledby": heading.id },
    heading,
    content((result = "") => dialog.close(result)),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue);
    });
  });
}

/** Asks before a step that cannot be undone. With `typed`, that text must be typed first. */
export async function confirmed({ title, text, verb, typed }) {
  const result = await openDialog(title, (close) => {
    // The second click of a double click was aimed at whatever lay here before.
    const onclick = (event) => event.detail > 1 && event.preventDefault();
    const proceed = el(
      "button.danger",
      { type: "submit", disabled: Boolean(typed), onclick },
      verb,
    );
    const input = el("input", {
      autocomplete: "off",
      oninput: () => (proceed.disabled = input.value !== typed),
    });
    const onsubmit = (event) => {
      event.preventDefault();
      close("yes");
    };
    return el(
      "form.stack",
      { onsubmit },
      typeof text === "string" ? el("p", text) : text,
      typed && field(["Type ", el("code", typed), " to confirm"], input),
      el(
        "div.actions.end",
        button("Cancel", () => close()),
        proceed,
      ),
    );
  });
  return result === "yes";
}
