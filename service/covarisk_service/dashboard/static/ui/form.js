// Forms. What is typed is state like any other, so a poll can draw a form again without disturbing it.

import { h } from "../lib/dom.js";
import { changing } from "../lib/redraw.js";
import { LABELS } from "../lib/words.js";
import { forgetOutcome, isActing } from "./actions.js";

export const withoutBlanks = (values) =>
  Object.fromEntries(Object.entries(values).filter(([, value]) => (value ?? "") !== "" && value !== false));

/** Each field takes its name in the API, and may take a `label` and attributes. */
export class Form {
  #defaults;
  #changed;

  /** `changed(values, name)` hears of each edit. */
  constructor(defaults = {}, changed = () => {}) {
    [this.#defaults, this.#changed] = [defaults, changed];
    this.reset();
  }

  reset(values = {}) {
    this.values = { ...this.#defaults, ...values };
  }

  /** `submitted` gets the fields that are drawn and not blank, with numbers as numbers. */
  draw(submitted, ...children) {
    const onsubmit = changing((event) => {
      event.preventDefault();
      forgetOutcome();
      const named = [...event.target.elements].filter((control) => control.name);
      submitted?.(withoutBlanks(Object.fromEntries(named.map((control) => [control.name, typed(control)]))));
    });
    return h("form.fields", { onsubmit }, children);
  }

  text(name, { label, ...attributes } = {}) {
    const value = this.values[name] ?? "";
    return field(
      name,
      label,
      h("input", { ...this.#bound(name), value, autocomplete: "off", ...attributes }),
    );
  }

  number(name, options) {
    return this.text(name, { type: "number", step: "any", ...options });
  }

  date(name, options) {
    return this.text(name, { type: "date", ...options });
  }

  /** An option is a value, or a pair of value and title. What was chosen stays, even if it is offered no more. */
  choice(name, options, { label } = {}) {
    const titles = new Map(options.map((one) => (Array.isArray(one) ? one : [one, one])));
    const chosen = String(this.values[name] ?? titles.keys().next().value ?? "");
    if (!titles.has(chosen)) titles.set(chosen, chosen);
    const option = ([value, title]) =>
      h("option", { value, selected: value === chosen, "data-key": value }, title);
    return field(name, label, h("select", this.#bound(name), [...titles].map(option)));
  }

  check(name, { label = LABELS[name] } = {}) {
    const box = h("input", { ...this.#bound(name), type: "checkbox", checked: Boolean(this.values[name]) });
    return h("label.check", { "data-key": name }, box, label);
  }

  #bound(name) {
    const oninput = changing(({ target }) => {
      this.values[name] = target.type === "checkbox" ? target.checked : target.value;
      this.#changed(this.values, name);
    });
    return { name, oninput };
  }
}

const field = (name, label, control) =>
  h("label.field", { "data-key": name }, h("span", {}, label ?? LABELS[name]), control);

function typed({ type, value, checked }) {
  if (type === "checkbox") return checked;
  return type === "number" && value !== "" ? Number(value) : value.trim();
}

/** For a form that only asks. */
export const submit = (text) => h("button.primary", {}, text);

/** For a form that acts, and so must wait for any action before it. */
export const submitAction = (text, attributes) =>
  h("button.primary", { "aria-disabled": isActing() && "true", ...attributes }, text);

/** Fields that most people never need. */
export const moreFields = (title, ...fields) =>
  h("details.more", {}, h("summary", {}, title), h("div.fields", {}, fields));

/** A box that puts `name` into the set, or takes it out. */
export function memberBox(set, name, attributes) {
  const oninput = changing(({ target }) => (target.checked ? set.add(name) : set.delete(name)));
  return h("input", { type: "checkbox", checked: set.has(name), oninput, ...attributes });
}
