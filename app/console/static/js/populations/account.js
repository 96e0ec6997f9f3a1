// A population's total and the datasets that make it up, for its page and its report.

import { el } from "../dom.js";
import { delta, time } from "../format.js";
import { datasetLink, deletedLink } from "../links.js";
import { facts, meter, statusBadge } from "../ui/parts.js";
import { emptyState } from "../ui/states.js";
import { table } from "../ui/tables.js";

export const isDeleted = ({ status }) => status === "deleted" || status === "deleting";

export function accountTiles(population) {
  const tile = (title, total, most, spell) => [
    title,
    spell(total),
    el("small", most === null ? "No cap" : `of at most ${spell(most)}`),
    most > 0 && meter(total / most),
  ];
  return facts("tiles", [
    tile("Total epsilon", population.epsilon, population.max_epsilon, String),
    tile("Total delta", population.delta, population.max_delta, delta),
  ]);
}

const link = (dataset) => (isDeleted(dataset) ? deletedLink(dataset) : datasetLink(dataset.name));

const COLUMNS = [
  { title: "Dataset", cell: (dataset) => el("a.name", { href: link(dataset) }, dataset.name) },
  { title: "Status", cell: ({ status }) => statusBadge(status) },
  {
    title: "Series",
    cell: ({ series, new_people: apart }) => series && `${series}${apart ? " (new people)" : ""}`,
  },
  { title: "Uploaded", cell: (dataset) => time(dataset.uploaded_at), kind: "short" },
  { title: "Epsilon", cell: ({ epsilon }) => String(epsilon), kind: "figure" },
  { title: "Delta", cell: (dataset) => delta(dataset.delta), kind: "figure" },
];

export const membersTable = ({ datasets }) =>
  datasets.length
    ? table("Datasets", COLUMNS, datasets)
    : emptyState("No datasets yet", el("p", "Name this population when you upload one."));
