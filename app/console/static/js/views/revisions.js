// A dataset's revisions, which are public.

import { number, time } from "../format.js";
import { card } from "../ui/parts.js";
import { table } from "../ui/tables.js";

export const REVISION_COLUMNS = [
  { title: "Revision", cell: (revision) => String(revision.number) },
  { title: "When", cell: (revision) => time(revision.time), kind: "short" },
  { title: "Most rows changed", cell: ({ changes }) => number(changes), kind: "figure" },
];

export const revisionName = (revision) => (revision ? `Revision ${revision}` : "As uploaded");

export const revisionsCard = ({ revisions }) =>
  revisions.length > 0 &&
  card(
    "Revisions",
    "Each replaced the rows, on the same budget. An answer describes the revision that it names.",
    table("Revisions", REVISION_COLUMNS, revisions),
  );
