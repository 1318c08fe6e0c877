// A page and its settings live in the address, so that they can be bookmarked.

import { queryText } from "./api.js";

export const link = (page, settings = {}) => `#/${page}${queryText(settings)}`;

export function currentPlace() {
  const [page, query] = location.hash.replace(/^#\/?/, "").split("?");
  return { page, settings: Object.fromEntries(new URLSearchParams(query)) };
}

export function go(page, settings) {
  location.hash = link(page, settings);
}

/** Notes the settings in the address, and leaves the page as it is. */
export function remember(page, settings) {
  history.replaceState(null, "", link(page, settings));
}
