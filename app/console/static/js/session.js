// The token lasts as long as the tab, and is sent only as a header.

const KEY = "halfspace.token";

export const token = () => sessionStorage.getItem(KEY);
export const remember = (value) => sessionStorage.setItem(KEY, value);
export const forget = () => sessionStorage.removeItem(KEY);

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

/** Loading the page afresh drops every answer and draft that is in memory. */
export function signOut() {
  forget();
  location.replace(home());
}
