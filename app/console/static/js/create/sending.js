// Sending the file: for a draft, for a check, for good, or as a revision.

import { ApiError, datasetPath, get, upload, withQuery } from "../api.js";
import { el, fill } from "../dom.js";
import { uploadWarnings } from "../session.js";
import { loading } from "../ui/states.js";
import { acceptsDuplicate } from "./consent.js";

const LOST_REPLY = "The server took the file, but its reply was lost, and any warnings with it.";
const UPLOAD_AGAIN =
  "It is safe to upload again under the same name: a dataset takes one file, once.";
const REVISE_AGAIN = "Reload this page, and send the file again only if it lists no new revision.";
// A server that has lost its caller may still be storing the rows.
const [LOOKS, LOOK_MS] = [15, 1000];

/** The browser refuses to read a file that was saved again after it was chosen. */
const requireUnchanged = (file) =>
  file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      const detail = "The file has changed or moved since you chose it. Choose it again.";
      throw new ApiError({ code: "file_changed", detail });
    });

/** `head` goes before the file, as a line of JSON. Shows how far it is in `place`. */
async function send(path, head, file, place, method = "POST") {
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
  try {
    await requireUnchanged(file);
    const body = head ? new Blob([JSON.stringify(head), "\n", file]) : file;
    return await upload(method, path, body, onProgress);
  } finally {
    progress.remove();
  }
}

export const draftFrom = (file, options, place) =>
  send(withQuery("v1/drafts", options), null, file, place);

export const checkAgainst = (schema, file, options, place) =>
  send(withQuery("v1/checks", options), { schema }, file, place);

/** The dataset, or null if there is none of that name. */
export const lookUp = (name) =>
  get(datasetPath(name)).catch((error) => {
    if (error.code !== "not_found") throw error;
    return null;
  });

export const hasData = (dataset) => Boolean(dataset) && dataset.status !== "awaiting_data";

// Chromium sends a request again by itself if a connection breaks, and then meets its own upload.
const isLost = ({ code, status }) =>
  ["unreachable", "already_uploaded", "name_taken"].includes(code) ||
  (code === "unexpected" && (status < 300 || status >= 500));

/** The warnings of an upload whose reply was lost, once `isTaken(dataset)`. `advice` is for if never. */
async function whenTaken(name, isTaken, advice, place) {
  fill(place, loading("No reply came. Asking whether the server took the file…"));
  for (let look = 0; look < LOOKS; look++) {
    if (isTaken(await lookUp(name).catch(() => null))) return [LOST_REPLY];
    await new Promise((resolve) => setTimeout(resolve, LOOK_MS));
  }
  const detail =
    "No reply came, and it is not known whether the server took the file. Check your connection, " +
    `and any proxy's limits on size and time. ${advice}`;
  throw new ApiError({ code: "unreachable", detail });
}

/** Makes the dataset `{name, schema, policy}`, or nothing. False if a duplicate is declined. */
export async function sendDataset(definition, file, options, place) {
  // So that data found under this name afterwards is this upload's.
  if (hasData(await lookUp(definition.name))) {
    throw new ApiError({ code: "name_taken", detail: "Another upload has just taken this name." });
  }
  let warnings;
  try {
    ({ warnings } = await send(withQuery("v1/uploads", options), definition, file, place));
  } catch (error) {
    if (error.code === "duplicate_upload") {
      const again = { ...options, allow_duplicate: true };
      return (await acceptsDuplicate(error)) && sendDataset(definition, file, again, place);
    }
    // If no dataset has this very name, a series or one in another case has taken it.
    if (!isLost(error) || (error.code === "name_taken" && !(await lookUp(definition.name))))
      throw error;
    warnings = await whenTaken(definition.name, hasData, UPLOAD_AGAIN, place);
  }
  uploadWarnings.set(definition.name, warnings);
  return true;
}

/** `parameters` are the bound on `changes` and the reader's options. */
export async function sendRevision({ name, revision }, file, parameters, place) {
  const path = withQuery(datasetPath(name, "/revision"), parameters);
  let warnings;
  try {
    ({ warnings } = await send(path, null, file, place, "PUT"));
  } catch (error) {
    if (!isLost(error)) throw error;
    warnings = await whenTaken(name, (latest) => latest?.revision > revision, REVISE_AGAIN, place);
  }
  uploadWarnings.set(name, warnings);
}
