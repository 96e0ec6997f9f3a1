// What stands in for content: loading, empty, a notice, a failure.

import { el } from "../dom.js";
import { sentence } from "../format.js";

export const loading = (text = "Loading…") => el("p.loading", { role: "status" }, text);

export const emptyState = (title, ...rest) =>
  el("div.empty", typeof title === "string" ? el("h2", title) : title, rest);

/** `tone` is plain, info, good, warning or error. */
export const notice = (tone, title, ...rest) =>
  el(
    `div.notice.${tone}`,
    { role: tone === "error" ? "alert" : "status" },
    title && el("strong", title),
    rest.map((part) => (typeof part === "string" ? el("p", part) : part)),
  );

export const bullets = (items) =>
  el(
    "ul",
    items.map((item) => el("li", item)),
  );

export const warnings = (items, title, tone = "warning") =>
  items?.length > 0 && notice(tone, title, bullets(items.map(sentence)));

export function failure(error, retry) {
  // Only the API's errors have a code. Any other is the console's own fault.
  if (!error.detail) reportError(error);
  const faults = error.errors?.map(({ field, message }) => [el("code", field), `: ${message}`]);
  return notice(
    "error",
    null,
    faults?.length ? bullets(faults) : sentence(error.message),
    retry && el("button", { type: "button", onclick: () => retry() }, "Try again"),
  );
}
