// Signs in, and shows the page that the address names.

import { events, get } from "./api.js";
import { el, fill, own } from "./dom.js";
import { currentSteps } from "./links.js";
import * as session from "./session.js";
import { button } from "./ui/forms.js";
import { emptyState, failure, loading } from "./ui/states.js";
import { lazily } from "./ui/tabs.js";
import { datasetPage } from "./views/dataset.js";
import { datasetsPage } from "./views/datasets.js";
import { seriesPage } from "./views/series.js";
import { signInPage } from "./views/sign-in.js";

const PAGES = new Map([
  ["datasets", datasetPage],
  ["series", seriesPage],
]);
const ADMIN_PAGES = new Map([
  ...PAGES,
  ["new", lazily(() => import("./create/page.js"), "createPage")],
  ["analysts", lazily(() => import("./views/analysts.js"), "analystsPage")],
  ["populations", lazily(() => import("./populations/page.js"), "populationPage")],
  ["deleted", lazily(() => import("./views/ledger.js"), "deletedPage")],
]);
const SLOW_MS = 200;

const page = document.getElementById("page");
let me = null;
let refused = false;
let visit = new AbortController();

const notFound = () =>
  emptyState(el("h1", "No such page"), el("a", { href: "#/" }, "Go to the datasets"));

function masthead() {
  const [first] = currentSteps();
  const section = ["analysts", "populations"].includes(first) ? `#/${first}` : "#/";
  const link = (href, text) => el("a", { href, "aria-current": href === section && "page" }, text);
  fill(
    document.getElementById("sections"),
    me && link("#/", "Datasets"),
    me?.role === "admin" && [link("#/analysts", "Analysts"), link("#/populations", "Populations")],
    link("docs", "API"),
  );
  fill(
    document.getElementById("account"),
    me && [el("span.who", own(me.name)), button("Sign out", session.signOut)],
  );
}

/** A page is a function of ({admin, signal}, ...the address's other steps) to its content. */
async function content(signal) {
  me = session.token() ? (me ?? (await get("v1/me"))) : null;
  if (!me) return signInPage(refused);
  const admin = me.role === "admin";
  const [first, ...steps] = currentSteps();
  const named = (admin ? ADMIN_PAGES : PAGES).get(first) ?? notFound;
  const listing = !first || (PAGES.has(first) && !steps.length);
  return (listing ? datasetsPage : named)({ admin, signal }, ...steps);
}

/** `signal` tells a page that it was left, so that it stops polling and draws nothing more. */
async function draw(make) {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const first = !page.querySelector("h1");
  const slow = setTimeout(() => signal.aborted || fill(page, loading()), SLOW_MS);
  let made;
  try {
    made = await make(signal);
  } catch (error) {
    made = [el("h1", "This page could not be shown"), failure(error, show)];
  }
  clearTimeout(slow);
  if (signal.aborted) return;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  masthead();
  fill(page, made);
  document.title = `${page.querySelector("h1").textContent} · Halfspace`;
  const start = page.querySelector("[autofocus]") ?? page.querySelector("[aria-current]") ?? page;
  scrollTo(0, 0);
  if (!first || start.autofocus) start.focus({ preventScroll: true });
}

const show = () => draw(content);

events.addEventListener("unauthorized", () => {
  session.forget();
  refused = true;
  show();
});
document.getElementById("skip").addEventListener("click", () => page.focus());
// A link with another token loads the page afresh, so nothing of the last user stays in memory.
addEventListener("hashchange", () => (session.takeFromLink() ? location.reload() : show()));
session.takeFromLink();
show();
