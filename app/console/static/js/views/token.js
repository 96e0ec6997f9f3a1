// A new token. It leaves the page when its dialog closes.

import { el, fill, own } from "../dom.js";
import { signInLink } from "../session.js";
import { openDialog } from "../ui/dialogs.js";
import { button, field } from "../ui/forms.js";
import { notice } from "../ui/states.js";

function copyable(label, value, status) {
  const input = el("input.code", { value, readonly: true, onfocus: () => input.select() });
  async function copy() {
    try {
      await navigator.clipboard.writeText(value);
      fill(status, `${label} copied.`);
    } catch {
      // A page that is served over plain HTTP has no clipboard.
      input.focus();
      fill(status, `${label} selected: copy it with your keyboard.`);
    }
  }
  return el("div.inline.spread", field(label, input), button("Copy", copy));
}

export function showToken({ name, token }) {
  const status = el("p.hint", { role: "status" });
  return openDialog(["Token for ", own(name)], (close) => [
    notice(
      "warning",
      "It is shown this once",
      "Pass it on privately. If it is lost, make a new one.",
    ),
    copyable("Token", token, status),
    copyable("Sign-in link", signInLink(token), status),
    el(
      "div.actions.end",
      status,
      button("Done", () => close(), "primary"),
    ),
  ]);
}
