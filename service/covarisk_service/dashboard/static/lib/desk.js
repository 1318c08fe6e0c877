// What every page shares: who is signed in, and the overview, which is the one thing that is polled.

import { get, watched } from "./api.js";

const IDLE_MS = 3000;
const TRAINING_MS = 700;
const readOverview = watched("overview");

export const desk = { identity: null, overview: null, heardAt: null };

export const isActive = (job) => job.status === "queued" || job.status === "running";
export const isTraining = () => desk.overview.books.some((book) => book.jobs.some(isActive));
export const findBook = (id) => desk.overview.books.find((book) => book.id === id);
export const mayTrain = () => desk.identity.role !== "reader";
export const mayStoreMarkets = () => mayTrain() && desk.identity.books === null;

let listener, timer;
let queue = Promise.resolve();

/** Calls `heard(error)` after each poll, with null if the poll succeeded. A hidden tab does not poll. */
export function startPolling(heard) {
  listener = heard;
  document.addEventListener("visibilitychange", refresh);
  return refresh();
}

/** Polls now. Polls run one after another, so that an old reply never lands on a newer one. */
export function refresh() {
  queue = queue.then(poll).catch(reportError);
  return queue;
}

async function poll() {
  clearTimeout(timer);
  if (document.hidden && desk.overview) return;
  let failure = null;
  try {
    desk.identity ??= await get("whoami");
    desk.overview = await readOverview();
    desk.heardAt = new Date();
  } catch (error) {
    failure = error;
  }
  if (failure?.status === 401) desk.identity = null;
  else timer = setTimeout(refresh, !failure && isTraining() ? TRAINING_MS : IDLE_MS);
  listener(failure);
}
