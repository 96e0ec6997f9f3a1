// Sending the file, for a draft or for good.

import { datasetPath, upload, withQuery } from "../api.js";
import { el, fill } from "../dom.js";
import { percent, plural, sentence } from "../format.js";
import { DEAR, confirmed } from "../ui/dialogs.js";
import { bullets } from "../ui/states.js";
import { openingCost } from "./outlook.js";

/** What the admin is told of an upload, by dataset id. The server says it once, and keeps none. */
export const uploadWarnings = new Map();

/** Shows how far it is in `place`. */
function send(method, path, file, place) {
  const bar = el("progress", { "aria-label": "Sending", value: 0 });
  const stage = el("span", { role: "status" }, "Sending the file…");
  function onProgress(share) {
    bar.value = share;
    if (share < 1) return;
    bar.removeAttribute("value");
    fill(stage, "Reading the file…");
  }
  const progress = el("div.progress", bar, stage);
  fill(place, progress);
  return upload(method, path, file, onProgress).finally(() => progress.remove());
}

export const draftFrom = (file, options, place) =>
  send("POST", withQuery("v1/drafts", options), file, place);

/** The opening survey spends much of the budget at once. */
export function acceptsUpload(name, { columns, person }, { policy, plan }) {
  const cost = openingCost(plan, person);
  if (cost <= DEAR) return true;
  const unit = person
    ? `Each person is protected, with at most ${plural(person.max_rows, "row")}`
    : "Each row is protected on its own";
  return confirmed({
    title: `Upload ${name}?`,
    text: bullets([
      `About ${percent(cost)} of the budget is spent now, on the noisy survey that lets analysts ask most questions for free.`,
      `The names, categories and ranges of ${plural(columns.length, "column")} become public.`,
      `${unit}, at epsilon ${policy.epsilon}.`,
      "None of this can be changed or undone.",
    ]),
    verb: `Upload and spend ${percent(cost)}`,
  });
}

const acceptsDuplicate = ({ detail }) =>
  confirmed({
    title: "These people were uploaded before",
    text: sentence(detail.replace(/\s*If you mean to.*/, "")),
    verb: "Spend a second budget",
  });

/** False if the admin declines a duplicate. */
export async function sendFile(dataset, file, options, place) {
  let reply;
  try {
    reply = await send("PUT", withQuery(datasetPath(dataset.name, "/data"), options), file, place);
  } catch (error) {
    if (error.code !== "duplicate_upload") throw error;
    return (
      (await acceptsDuplicate(error)) &&
      sendFile(dataset, file, { ...options, allow_duplicate: true }, place)
    );
  }
  uploadWarnings.set(dataset.id, reply.warnings);
  return true;
}
