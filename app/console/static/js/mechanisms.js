// The mechanisms, in the order in which they are offered.

export const MECHANISMS = {
  median: "Median mechanism",
  gaussian: "Gaussian noise",
  laplace: "Laplace noise",
  paper: "The paper's efficient mechanism",
  "paper-basic": "The paper's basic mechanism",
};

export const mechanismName = (name = "median") => MECHANISMS[name] ?? name;

/** Independent noise keeps no model: it has no easy answers, guesses or synthetic table. */
export const isIndependent = (name) => name === "gaussian" || name === "laplace";

export const isPaper = (name) => name.startsWith("paper");
