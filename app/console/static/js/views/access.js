// Who may ask a dataset, and how much of its budget each may spend.

import { call, datasetPath, get, route } from "../api.js";
import { el, fill, own } from "../dom.js";
import { exactPercent, fromPercent, percent, toPercent } from "../format.js";
import { action, button, field, numberInput, select, submit } from "../ui/forms.js";
import { badge, card } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { table } from "../ui/tables.js";

const SHARE_HINT =
  "A share is the most of the whole budget that one analyst may spend. Shares may add up to more " +
  "than 100%. With 0%, only repeats and unchecked guesses are given.";

export async function accessTab(_context, { name }) {
  const path = datasetPath(name, "/grants");
  const [analysts, grants] = await Promise.all([get("v1/analysts"), get(path)]);
  if (!analysts.items.length) {
    const add = el("a", { href: "#/analysts" }, "Add an analyst first");
    return el("div.card", emptyState("There are no analysts yet", add));
  }
  const revoked = new Set(analysts.items.filter((each) => each.revoked).map((each) => each.name));
  const listing = el("div");
  const place = el("div");
  const who = select([["", "Choose…"], ...analysts.items.map((each) => [each.name, each.name])]);
  who.required = true;
  const share = numberInput({ min: 0, max: 100, value: 100, required: true });

  async function change(method, analyst, body) {
    await call(method, path + route`/${analyst}`, body);
    show(await get(path));
  }
  function tools(grant) {
    const edit = () => {
      who.value = grant.analyst;
      share.value = toPercent(grant.budget_share);
      share.focus();
    };
    const remove = action(place, () => change("DELETE", grant.analyst).then(() => who.focus()));
    return [button("Change", edit), button("Remove", remove)];
  }
  const analystCell = ({ analyst }) => [
    own(analyst),
    " ",
    revoked.has(analyst) && badge("Revoked", "error"),
  ];
  const columns = [
    { title: "Analyst", cell: analystCell, kind: "wide" },
    { title: "Share", cell: (grant) => exactPercent(grant.budget_share), kind: "figure" },
    { title: "Spent", cell: (grant) => percent(grant.spent), kind: "figure" },
    { title: "Left", cell: (grant) => percent(grant.remaining), kind: "figure" },
    { title: "Tools", cell: tools, kind: "tools" },
  ];
  function show({ items }) {
    const none = emptyState("Only the admin has access", el("p", "Give an analyst a share above."));
    fill(listing, items.length ? table("Grants", columns, items) : none);
  }
  show(grants);

  const onsubmit = action(place, () =>
    change("PUT", who.value, { budget_share: fromPercent(share.valueAsNumber) }),
  );
  return card(
    "Access",
    SHARE_HINT,
    el(
      "form.inline",
      { onsubmit },
      field("Analyst", who),
      field("Share (%)", share),
      submit("Set access"),
    ),
    place,
    listing,
  );
}
