// The console's own addresses, which live after the #.

import { route } from "./api.js";

const linkIn = (section) => (name, step) => route`#/${section}/${name}` + (step ? `/${step}` : "");

export const datasetLink = linkIn("datasets");
export const seriesLink = linkIn("series");
export const populationLink = linkIn("populations");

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
