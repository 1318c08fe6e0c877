// The state of a book's training and validation, and the buttons that start and stop it.

import { call, path } from "../lib/api.js";
import { desk, isActive, mayTrain } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { percent } from "../lib/format.js";
import { badge, button, notice } from "./controls.js";

const QUEUED_TOO_LONG_MS = 60_000;

export const validationBadge = (version) =>
  version.passed ? badge("good", "Passed") : badge("bad", "Failed");

/** As the live version was trained, with a new seed, unless `changes` say otherwise. */
export async function train(book, changes = {}) {
  const like = book.live ?? book.newest;
  const settings = like ? (await call("GET", path`models/${book.id}/${like.version}`)).settings : {};
  await call("POST", "train", { json: { ...settings, seed: null, ...changes, portfolio: book.id } });
}

export function jobProgress(job, act) {
  const cancel = () => act(async () => void (await call("DELETE", path`jobs/${job.job_id}`)));
  const queued = job.status === "queued";
  return h(
    "span.job",
    { "data-key": job.job_id },
    h("progress", { value: job.progress, "aria-label": `Training ${job.portfolio}` }),
    h("span", {}, queued ? "Queued" : percent(job.progress, 0)),
    mayTrain() && button("Cancel", cancel, { "aria-label": `Cancel training ${job.portfolio}` }),
  );
}

/** What the desk should know of a book's latest training and its versions. */
export function trainingNotices({ id, jobs, live, newest }) {
  const anyRunning = desk.overview.books.some((book) => book.jobs.some((job) => job.status === "running"));
  const job = jobs.at(-1);
  const waiting = job?.status === "queued" && Date.now() - Date.parse(job.created_at) > QUEUED_TOO_LONG_MS;
  const stays = live ? ` Version ${live.version} stays live.` : "";
  return [
    job?.status === "failed" && notice("bad", `Training ${id} failed: ${job.error}`),
    job &&
      isActive(job) &&
      Boolean(job.error) &&
      notice("warn", `Training ${id} is tried again: ${job.error}`),
    waiting &&
      !anyRunning &&
      notice("warn", `No worker has taken ${id}'s training. Is "covarisk worker" running?`),
    live && !live.passed && notice("bad", `The live version of ${id} failed validation. ${live.reason}`),
    newest &&
      !newest.passed &&
      !newest.live &&
      notice("warn", `Version ${newest.version} of ${id} failed validation. ${newest.reason}${stays}`),
  ];
}
