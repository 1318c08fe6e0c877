// Messages. All that the server says passes through here, and comes out in the screen's words.

import { h } from "../lib/dom.js";
import { mergeNotices } from "../lib/merge-notices.js";
import { changing } from "../lib/redraw.js";
import { inScreenWords } from "../lib/words.js";
import { button, working } from "./controls.js";

const WRONG_INPUT = 422;
const TONES = { critical: "bad", warning: "warn", info: "idle" };

export const notice = (tone, ...text) => h(`p.notice.${tone}`, {}, text);
export const noticeStack = (...children) => h("div.notices", {}, children);

export const failure = (error, ...after) =>
  error && h("p.notice.bad", { role: "alert" }, inScreenWords(error.message).replace(/[^.?]$/, "$&."), after);

/** The `notices` of one or more answers. */
export function notices(...lists) {
  const line = ({ severity, message, portfolios }) => {
    const unnamed = portfolios.filter((name) => !message.split(/[\s,.:;]+/).includes(name));
    const about = unnamed.length > 0 && h("strong", {}, `${portfolios.join(", ")}: `);
    return notice(TONES[severity], about, inScreenWords(message));
  };
  return noticeStack(mergeNotices(...lists).map(line));
}

/** Plain texts, which have no severity. */
export function noteList(texts, tone = "warn") {
  const item = (text) => h("li", {}, inScreenWords(text));
  return texts.length > 0 && h(`ul.notice.${tone}`, {}, [...new Set(texts)].map(item));
}

export function loadFailure(loader) {
  const mayPass = ![undefined, WRONG_INPUT].includes(loader.error?.status);
  return failure(
    loader.error,
    " ",
    mayPass &&
      button(
        "Try again",
        changing(() => loader.reload()),
      ),
  );
}

/** A loader's data as `view` draws it, or the wait for it, or why there is none. */
export function loaded(loader, view, waiting = "Loading…") {
  if (loader.error) return loadFailure(loader);
  return loader.data ? view(loader.data) : working(waiting);
}
