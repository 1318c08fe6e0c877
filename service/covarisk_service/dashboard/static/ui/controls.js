// Headings, panels, badges, buttons and tabs.

import { h } from "../lib/dom.js";

export const heading = (title, ...tools) =>
  h("div.heading", {}, h("h1", {}, title), h("div.tools", {}, tools));

export function panel(title, aside, ...body) {
  const head = h("header", {}, h("h2", {}, title), h("div.aside", {}, aside));
  return h("section.panel", { "aria-label": title, "data-key": title }, head, body);
}

export const columns = (...children) => h("div.columns", {}, children);
export const anchor = (text, href) => h("a", { href }, text);
export const small = (...text) => h("small", {}, text);
export const quiet = (...text) => h("p.quiet", {}, text);
export const working = (text) => h("p.working.quiet", { role: "status" }, text);

/** `tone` is good, warn, bad, info or idle. */
export const badge = (tone, text) => h(`span.badge.${tone}`, {}, text);

export const tile = (name, figure, detail, tone = "idle") =>
  h(`div.tile.${tone}`, {}, h("span", {}, name), h("strong", {}, figure), small(detail));

export const tiles = (...children) => h("div.tiles", {}, children);

/** A fact with no value is left out. */
export function facts(pairs) {
  const fact = ([name, value]) => (value ? h("div", {}, h("dt", {}, name), h("dd", {}, value)) : null);
  return h("dl.facts", {}, Object.entries(pairs).map(fact));
}

export const button = (text, onclick, attributes) =>
  h("button", { type: "button", onclick, ...attributes }, text);

const choiceButtons = (titles, chosen, choose) =>
  Object.entries(titles).map(([name, title]) =>
    button(title, () => choose(name), { "aria-pressed": String(name === chosen), "data-key": name }),
  );

/** One of a few views within a panel. `titles` are by name. */
export const toggle = (titles, chosen, choose) => h("span.switch", {}, choiceButtons(titles, chosen, choose));

/** The same for the parts of a page. */
export const tabs = (label, titles, chosen, choose) =>
  h("nav.tabs", { "aria-label": label }, choiceButtons(titles, chosen, choose));
