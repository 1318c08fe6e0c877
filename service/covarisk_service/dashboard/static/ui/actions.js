// Changes to what is stored. One runs at a time, and each ends with a word on how it went.

import { call, path } from "../lib/api.js";
import { refresh } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { changing, redraw } from "../lib/redraw.js";
import { button } from "./controls.js";
import { failure, noteList, notice } from "./notices.js";

let running = null; // the words for the wait
let outcome = null;

export const isActing = () => running !== null;

/** `work` gives what to say: words, or `{said, notes, tone}`. `ask` is a question to confirm first. */
export async function act(work, { ask, waiting = "Working…" } = {}) {
  if (isActing() || (ask && !confirm(ask))) return;
  running = waiting;
  redraw();
  const result = await work().catch((error) => ({ error }));
  await refresh(); // so that the page already shows what the words say
  [running, outcome] = [null, typeof result === "string" ? { said: result } : result];
  redraw();
}

/** Takes the options of `act`, and any attributes. It keeps the focus while it waits. */
export const actionButton = (text, work, { ask, waiting, ...attributes } = {}) =>
  button(text, () => act(work, { ask, waiting }), { "aria-disabled": isActing() && "true", ...attributes });

/** Deletes `id`, which is a `kind` of thing, from the API's `collection`. `effect` ends the question. */
export function deleteButton(kind, collection, id, effect = "") {
  const remove = async () => {
    await call("DELETE", path`${collection}/${id}`);
    return `The ${kind} ${id} is deleted.`;
  };
  const ask = `Delete the ${kind} ${id}? ${effect}`.trim();
  return actionButton("Delete", remove, { ask, "aria-label": `Delete ${id}` });
}

export const complain = changing((error) => (outcome = { error }));

export function forgetOutcome() {
  outcome = null;
}

export function outcomeView() {
  if (isActing()) return h("div", {}, h("p.notice.info.working", {}, running));
  if (!outcome) return null;
  const { said, notes = [], tone = "good", error } = outcome;
  return [
    h("div", {}, error ? failure(error) : notice(tone, said), noteList(notes)),
    button("Dismiss", changing(forgetOutcome)),
  ];
}
