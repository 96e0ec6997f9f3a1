// Who may ask a dataset or a series, and how much of its budget each may spend.

import { call, datasetPath, get, route } from "../api.js";
import { el, fill, own } from "../dom.js";
import { exactPercent, fromPercent, percent, toPercent } from "../format.js";
import { confirmed } from "../ui/dialogs.js";
import { action, button, field, numberInput, submit, suggestions } from "../ui/forms.js";
import { analystName, card } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { table } from "../ui/tables.js";
import { nameInput } from "./analysts.js";
import { showToken } from "./token.js";

const SHARE_HINT =
  "A share is the most of the whole budget that one analyst may spend. Start small: you can raise " +
  "it at any time, but what is spent never comes back.";

const OF_SERIES =
  "It is given of every part, present and future. The table has the most spent, and the least left, of any part.";

const FIRST_SHARE_PERCENT = 10;

export async function accessTab(_context, { name, plan, parts }) {
  const path = datasetPath(name, "/grants");
  const [analysts, grants] = await Promise.all([get("v1/analysts"), get(path)]);
  const listing = el("div");
  const place = el("div");
  const names = suggestions(analysts.items.map((each) => each.name));
  const who = nameInput();
  who.setAttribute("list", names.id);
  const share = numberInput({ min: 0, max: 100, value: FIRST_SHARE_PERCENT, required: true });
  const least =
    plan &&
    `Below ${percent(plan.hard_query_cost)}, an analyst gets only repeats and unchecked estimates. `;

  async function change(method, analyst, body) {
    await call(method, path + route`/${analyst}`, body);
    show(await get(path));
  }
  function tools(grant) {
    const edit = () => {
      who.value = grant.analyst;
      who.setCustomValidity("");
      share.value = toPercent(grant.budget_share);
      share.focus();
    };
    const remove = action(place, async () => {
      const question = {
        title: ["Remove the access of ", own(grant.analyst), "?"],
        text: "What they have spent stays spent, and still counts if you give access again.",
        verb: "Remove access",
      };
      if (!(await confirmed(question))) return;
      await change("DELETE", grant.analyst);
      who.focus();
    });
    return [button("Change", edit), button("Remove", remove)];
  }
  const columns = [
    { title: "Analyst", cell: analystName, kind: "wide" },
    { title: "Share", cell: (grant) => exactPercent(grant.budget_share), kind: "figure" },
    { title: "Spent", cell: (grant) => percent(grant.spent), kind: "figure" },
    { title: "Left", cell: (grant) => percent(grant.remaining), kind: "figure" },
    { title: "Tools", cell: tools, kind: "tools" },
  ];
  function show({ items }) {
    const none = emptyState("Only the admin has access", el("p", "Invite an analyst above."));
    fill(listing, items.length ? table("Grants", columns, items) : none);
  }
  show(grants);

  /** A new token is shown even if the grant then fails, since it cannot be shown again. */
  async function invite() {
    const analyst = who.value.trim();
    const credentials = await call("POST", "v1/analysts", { name: analyst }).catch((error) => {
      if (error.code !== "name_taken") throw error;
    });
    try {
      await change("PUT", analyst, { budget_share: fromPercent(share.valueAsNumber) });
      who.form.reset();
    } finally {
      if (credentials) await showToken(credentials);
    }
  }
  return card(
    "Invite an analyst",
    parts ? `${SHARE_HINT} ${OF_SERIES}` : SHARE_HINT,
    el(
      "form.inline",
      { onsubmit: action(place, invite) },
      field("Analyst", who),
      names,
      field("Share (%)", share),
      submit("Give access"),
    ),
    el("p.hint", "A new name gets a sign-in link. ", least, "Shares may add up to more than 100%."),
    place,
    listing,
  );
}
