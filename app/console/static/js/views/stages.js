// A dataset that cannot be asked yet.

import { call, datasetPath, get } from "../api.js";
import { el, fill } from "../dom.js";
import { go } from "../links.js";
import { action, button } from "../ui/forms.js";
import { card } from "../ui/parts.js";
import { emptyState, failure } from "../ui/states.js";

const POLL_MS = 600;

export const waitingStage = () =>
  el("div.card", emptyState("No data yet", el("p", "The admin has not uploaded this table.")));

export function preparingStage({ signal }, dataset) {
  const bar = el("progress", { "aria-label": "Preparation" });
  const figure = el("span");
  const place = el("div");
  const show = ({ progress }) => {
    bar.value = progress;
    fill(figure, `${Math.floor(100 * progress)}%`);
    setTimeout(poll, POLL_MS);
  };
  async function poll() {
    if (signal.aborted) return;
    try {
      const latest = await get(datasetPath(dataset.name));
      fill(place);
      if (latest.status === "preparing") show(latest);
      else if (!signal.aborted) go();
    } catch (error) {
      fill(place, failure(error));
      if (error.code !== "not_found") setTimeout(poll, 5 * POLL_MS);
    }
  }
  show(dataset);
  const work =
    dataset.policy.mechanism === "median"
      ? "The server takes a noisy survey of the table, and fits its model to that."
      : "The server is getting the table ready.";
  return card(
    "Preparing the dataset",
    `${work} It carries on if you leave this page.`,
    el("div.progress", bar, figure),
    place,
  );
}

export function retryButton(name, label) {
  const place = el("div");
  const retry = action(place, async () => {
    await call("POST", datasetPath(name, "/retry"));
    go();
  });
  return [place, el("div.actions", button(label, retry, "primary"))];
}

export function failedStage({ admin }, { name }) {
  const title = "The preparation failed";
  if (!admin) return card(title, "The admin can start it again.");
  return card(
    title,
    "The server's log has the cause. Trying again keeps the survey so far, and pays for none of " +
      "it twice. Deleting the dataset and uploading it again would spend a second budget.",
    retryButton(name, "Prepare again"),
  );
}
