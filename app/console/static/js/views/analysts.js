// Analysts and their tokens.

import { call, get, route, withQuery } from "../api.js";
import { el, fill, own } from "../dom.js";
import { time } from "../format.js";
import { confirmed } from "../ui/dialogs.js";
import { action, button, checkbox, field, submit } from "../ui/forms.js";
import { badge, pageHeader } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { table } from "../ui/tables.js";
import { showToken } from "./token.js";

const LEAD = "An analyst sees nothing until you give them a share, on a dataset's Access tab.";

/** A revoked analyst comes back with no access, unless the admin ticks otherwise. */
async function replaceToken({ name, revoked, grants }) {
  const restore = checkbox(`Also give back their access to ${grants.join(", ")}`);
  const question = revoked
    ? {
        title: ["Let ", own(name), " back in?"],
        text: [
          el("p", "They get a new token. What they spent still counts."),
          grants.length > 0 && restore,
        ],
        verb: "Let back in",
      }
    : {
        title: ["Replace the token of ", own(name), "?"],
        text: "The present token stops working at once.",
        verb: "Replace token",
      };
  if (!(await confirmed(question))) return;
  const parameters = { restore_grants: restore.control.checked };
  await showToken(await call("POST", withQuery(route`v1/analysts/${name}/rotate`, parameters)));
}

async function revoke({ name }) {
  const question = {
    title: ["Revoke the token of ", own(name), "?"],
    text: "It stops working at once. Their grants, spending and history are kept.",
    verb: "Revoke token",
  };
  if (await confirmed(question)) await call("DELETE", route`v1/analysts/${name}`);
}

export function nameInput() {
  const input = el("input", { required: true, maxlength: 100, autocomplete: "off" });
  input.addEventListener("input", () => {
    const fits = /^\s*[^\s./\\][^/\\]*$/.test(input.value);
    input.setCustomValidity(fits ? "" : "A name has no slash, and does not start with a dot.");
  });
  return input;
}

export async function analystsPage() {
  const listing = el("div");
  const place = el("div");
  const input = nameInput();

  const change = (work) =>
    action(place, async () => {
      await work();
      await refresh();
      if (document.activeElement === document.body) input.focus();
    });
  const tools = (analyst) => [
    button(
      "New token",
      change(() => replaceToken(analyst)),
    ),
    !analyst.revoked &&
      button(
        "Revoke",
        change(() => revoke(analyst)),
      ),
  ];
  const status = ({ revoked }) => (revoked ? badge("Revoked", "error") : badge("Active", "good"));
  const columns = [
    { title: "Analyst", cell: ({ name }) => own(name), kind: "wide" },
    { title: "Token", cell: status },
    { title: "Added", cell: (analyst) => time(analyst.created_at), kind: "short" },
    { title: "Tools", cell: tools, kind: "tools" },
  ];
  async function refresh() {
    const { items } = await get("v1/analysts");
    const none = emptyState("No analysts yet", el("p", "Add one above to get a token for them."));
    fill(listing, items.length ? table("Analysts", columns, items) : none);
  }
  await refresh();

  const onsubmit = change(async () => {
    const credentials = await call("POST", "v1/analysts", { name: input.value.trim() });
    input.value = "";
    await showToken(credentials);
  });
  return [
    pageHeader("Analysts", LEAD),
    el(
      "div.card",
      el("form.inline", { onsubmit }, field("Name", input), submit("Add analyst")),
      place,
      listing,
    ),
  ];
}
