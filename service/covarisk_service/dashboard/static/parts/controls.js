// Panels, notices, buttons and form fields.

import { refresh } from "../lib/desk.js";
import { h, replace } from "../lib/dom.js";

export const heading = (title, ...tools) =>
  h("div.heading", {}, h("h1", {}, title), h("div.tools", {}, tools));

export function panel(title, aside, ...body) {
  const head = h("header", {}, h("h2", {}, title), h("div.aside", {}, aside));
  return h("section.panel", { "aria-label": title }, head, body);
}

/** `tone` is good, warn, bad, info or idle. */
export const badge = (tone, text) => h(`span.badge.${tone}`, {}, text);
export const notice = (tone, ...text) => h(`p.notice.${tone}`, {}, text);
export const failure = (error) => error && h("p.notice.bad", { role: "alert" }, error.message);
export const warnings = (texts) => [...new Set(texts)].map((text) => notice("warn", text));
export const noteList = (texts) =>
  texts.length > 0 && h("ul.notice.warn", {}, texts.map((text) => h("li", {}, text)));
export const quiet = (...text) => h("p.quiet", {}, text);
export const working = (text) => h("p.quiet.working", { role: "status" }, text);

export function facts(pairs) {
  const fact = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl.facts", {}, Object.entries(pairs).map(fact));
}

export const button = (text, onclick, attributes) =>
  h("button", { type: "button", onclick, ...attributes }, text);
export const submit = (text) => h("button.primary", {}, text);
export const field = (label, control) => h("label.field", {}, h("span", {}, label), control);
export const check = (label, name) =>
  h("label.check", {}, h("input", { type: "checkbox", name, value: "true" }), label);
export const numberInput = (name, value, attributes) =>
  h("input", { type: "number", step: "any", name, value, ...attributes });

/** `options` are pairs of value and label. */
export function select(name, options, chosen) {
  const option = ([value, label]) => h("option", { value, selected: value === chosen }, label);
  return h("select", { name }, options.map(option));
}

/** A form's fields, without those left blank. */
export const valuesOf = (node) =>
  Object.fromEntries([...new FormData(node)].filter(([, value]) => value !== ""));

export function form(submitted, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submitted(valuesOf(event.target));
  };
  return h("form.fields", { onsubmit }, children);
}

/** A place for the outcome of a page's actions, and `act(work)`, which runs one at a time and then polls. */
export function actions() {
  const outcome = h("div.outcome", { "aria-live": "polite" });
  let busy = false;
  async function act(work) {
    if (busy) return;
    busy = true;
    replace(outcome);
    try {
      const said = await work();
      if (said) replace(outcome, notice("good", said));
    } catch (error) {
      replace(outcome, failure(error));
      outcome.scrollIntoView({ block: "nearest" });
    }
    await refresh();
    busy = false;
  }
  return { outcome, act };
}
