// Why a policy or a file was refused, and the way on from there.

import { el, own } from "../dom.js";
import { exactPercent, number, sentence } from "../format.js";
import { datasetLink } from "../links.js";
import { mechanismName } from "../mechanisms.js";
import { button } from "../ui/forms.js";
import { prose } from "../ui/parts.js";
import { notice } from "../ui/states.js";
import { table } from "../ui/tables.js";

const MEND = "Mend the file, the columns or the reader's options, and try again.";
const MEND_REVISION =
  "The columns are fixed, so mend the file or the reader's options, and try again.";

/** `asked` is the policy that was refused. */
export function policyRefusal({ detail, suggestion }, asked, adopt, tone = "error") {
  const title = "This policy would answer nothing";
  if (!suggestion) return notice(tone, title, sentence(detail));
  // The detail spells the suggestion out as JSON, for those who have no console.
  const { mechanism, epsilon, accuracy } = suggestion;
  const spelt = `${mechanismName(mechanism)} at epsilon ${epsilon} and accuracy ${exactPercent(accuracy)}`;
  return notice(
    tone,
    title,
    sentence(detail.replace(/\{"[^{}]*\}/, spelt)),
    epsilon > asked.epsilon &&
      el("p", el("strong", "That raises epsilon, and so gives less privacy.")),
    button("Use the nearest policy", () => adopt(suggestion)),
  );
}

function othersLike(count, lines) {
  const listed =
    lines.length < count ? `The first ${lines.length} of ${number(count)} lines` : "The lines";
  return lines.length > 1
    ? `${listed} with this fault: ${lines.join(", ")}.`
    : `There are ${number(count - 1)} more like it.`;
}

/** `protect(unit)` takes the admin's word on an identifier that repeats. A revision has none. */
export function fileRefusal({ problems }, { options, chooser }, protect) {
  const choices = (column) =>
    el(
      "div.actions",
      button(["Protect each ", own(column)], () => protect({ person: column })),
      button("Protect single rows", () => protect({ protect: "rows" })),
    );
  const shortcut = ([label, focus]) => button(`Set ${label.toLowerCase()}`, focus);
  const explanation = ({ kind, column, message, remedy, count, lines }) => [
    el("p", own(prose(message))),
    count > 1 && el("p", othersLike(count, lines)),
    kind === "repeated_identifier" && protect
      ? choices(column)
      : [el("p.hint", own(prose(remedy))), options.namedIn(remedy).map(shortcut)],
  ];
  const columns = [
    { title: "Line", cell: ({ line }) => (line === null ? "–" : number(line)), kind: "figure" },
    { title: "Column", cell: ({ column }) => own(column ?? "–") },
    { title: "Problem", cell: explanation, kind: "wide" },
  ];
  return notice(
    "error",
    "The file was refused",
    `Nothing was stored or spent. ${protect ? MEND : MEND_REVISION}`,
    table("Problems", columns, problems),
    // A browser will not read a file that has changed until it is chosen again.
    button("Read the mended file…", () => chooser.click()),
  );
}

export const nameTaken = (name) =>
  notice(
    "error",
    null,
    el(
      "p",
      "There is already a dataset ",
      el("a", { href: datasetLink(name) }, name),
      ". Choose another name, or open that one.",
    ),
  );
