import { el } from "../dom.js";
import { remember } from "../session.js";
import { field, submit } from "../ui/forms.js";
import { notice } from "../ui/states.js";

const REFUSED = "It is unknown, or was revoked or replaced. Ask the admin for a new one.";

export function signInPage(refused) {
  const input = el("input", {
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "off",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    remember(input.value.trim());
    // Nothing of an earlier user may stay in memory.
    location.reload();
  };
  return el(
    "form.card.sign-in",
    { onsubmit },
    el(
      "header",
      el("h1", "Sign in"),
      el("p.lead", "Ask questions of private tables. Every answer comes with its margin of error."),
    ),
    refused && notice("error", "The server refused this token", REFUSED),
    field("Token", input, "Analysts get theirs from the admin. It is kept in this tab alone."),
    submit("Sign in"),
  );
}
