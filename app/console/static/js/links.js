// The console's own addresses, which live after the #.

import { route } from "./api.js";

export const datasetLink = (name, tab) => route`#/datasets/${name}` + (tab ? `/${tab}` : "");

export const populationLink = (name, step) =>
  route`#/populations/${name}` + (step ? `/${step}` : "");

export const deletedLink = ({ name, id }) => route`#/deleted/${name}/${id}`;

/** Shows a page, and draws it again if it is the present one. */
export function go(link = location.hash) {
  if (link === location.hash) dispatchEvent(new Event("hashchange"));
  else location.hash = link;
}

export function currentSteps() {
  const steps = location.hash.split("/").slice(1).filter(Boolean);
  try {
    return steps.map(decodeURIComponent);
  } catch {
    return steps;
  }
}
