// The token, and what its user has typed, last as long as the tab. It is sent only as a header.

const KEY = "halfspace.token";

export const token = () => sessionStorage.getItem(KEY);
export const forget = () => sessionStorage.clear();

export function remember(value) {
  if (value !== token()) forget();
  sessionStorage.setItem(KEY, value);
}

export const kept = (name) => JSON.parse(sessionStorage.getItem(`halfspace.${name}`));

export function keep(name, value) {
  try {
    sessionStorage.setItem(`halfspace.${name}`, JSON.stringify(value));
  } catch {
    // The storage is full. Only a reload would miss this.
  }
}

/** What the admin is told of an upload, by dataset name. The server says it once, and keeps none. */
export const uploadWarnings = new Map();

const home = () => location.origin + location.pathname;

export const signInLink = (value) => `${home()}#token=${encodeURIComponent(value)}`;

/** Moves the token of a sign-in link out of the address bar. True if there was one. */
export function takeFromLink() {
  if (!location.hash.startsWith("#token=")) return false;
  // In a token a plus sign is itself, not a space.
  const fields = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  history.replaceState(null, "", "#/");
  remember(fields.get("token"));
  return true;
}

/** Loading the page afresh drops every answer that is in memory. */
export function signOut() {
  forget();
  location.replace(home());
}
