// The state of a book's training and validation, and the buttons that start and stop it.

import { call, path } from "../lib/api.js";
import { desk, isActive, mayTrain } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { percent } from "../lib/format.js";
import { inScreenWords } from "../lib/words.js";
import { actionButton } from "../ui/actions.js";
import { badge } from "../ui/controls.js";
import { notice } from "../ui/notices.js";

const QUEUED_TOO_LONG_MS = 60_000;

export const validationBadge = (version) =>
  version.passed ? badge("good", "Passed") : badge("bad", "Failed");

/** As the live version was trained, with a new seed, unless `changes` say otherwise. */
export async function train(book, changes = {}) {
  const like = book.live ?? book.newest;
  const settings = like ? (await call("GET", path`models/${book.id}/${like.version}`)).settings : {};
  const json = { ...settings, seed: null, ...changes, portfolio: book.id };
  const { warnings } = await call("POST", "train", { json });
  return { said: `The training of ${book.id} is queued.`, notes: warnings };
}

export function jobProgress(job) {
  const cancel = async () => {
    await call("DELETE", path`jobs/${job.job_id}`);
    return `The training of ${job.portfolio} is cancelled.`;
  };
  const queued = job.status === "queued";
  return h(
    "span.job",
    { "data-key": job.job_id },
    h("progress", { value: job.progress, "aria-label": `Training ${job.portfolio}` }),
    h("span", {}, queued ? "Queued" : percent(job.progress, 0)),
    mayTrain() && actionButton("Cancel", cancel, { "aria-label": `Cancel training ${job.portfolio}` }),
  );
}

/** What the desk should know of a book's latest training and its versions. */
export function trainingNotices({ id, jobs, live, newest }) {
  const anyRunning = desk.overview.books.some((book) => book.jobs.some((job) => job.status === "running"));
  const job = jobs.at(-1);
  const waiting = job?.status === "queued" && Date.now() - Date.parse(job.created_at) > QUEUED_TOO_LONG_MS;
  const stays = live ? ` Version ${live.version} stays live.` : "";
  const told = (tone, message) => notice(tone, inScreenWords(message));
  return [
    job?.status === "failed" && told("bad", `Training ${id} failed: ${job.error}`),
    job && isActive(job) && Boolean(job.error) && told("warn", `Training ${id} is tried again: ${job.error}`),
    waiting &&
      !anyRunning &&
      told("warn", `No worker has taken ${id}'s training. Ask whoever runs the server to start one.`),
    live && !live.passed && told("bad", `The live version of ${id} failed validation. ${live.reason}`),
    newest &&
      !newest.passed &&
      !newest.live &&
      told("warn", `Version ${newest.version} of ${id} failed validation. ${newest.reason}${stays}`),
  ];
}
