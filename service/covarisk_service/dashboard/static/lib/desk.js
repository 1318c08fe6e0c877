// What every page shares: who is signed in, and the overview, which is the one thing that is polled.

import { get, watched } from "./api.js";

const IDLE_MS = 3000;
const TRAINING_MS = 700;
const readOverview = watched("overview");

export const desk = { identity: null, overview: null, heardAt: null, polls: 0, outages: 0 };

export const isActive = (job) => job.status === "queued" || job.status === "running";
export const isTraining = () => desk.overview.books.some((book) => book.jobs.some(isActive));
export const findBook = (id) => desk.overview.books.find((book) => book.id === id);
export const mayTrain = () => desk.identity.role !== "reader";
export const seesEveryBook = () => desk.identity.books === null;
export const mayStoreMarkets = () => mayTrain() && seesEveryBook();
export const maySetLimits = () => desk.identity.role === "admin";
export const hasBooks = () => Boolean(desk.overview.market) && desk.overview.books.length > 0;

/** The groups, the largest first, and then the books. */
export function portfolioIds() {
  const { groups, books } = desk.overview;
  const held = groups.filter((group) => group.books.length);
  return [...held.toSorted((a, b) => b.books.length - a.books.length), ...books].map((one) => one.id);
}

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
    desk.polls += 1;
  } catch (error) {
    desk.outages += 1;
    failure = error;
  }
  if (failure?.status === 401) desk.identity = null;
  else timer = setTimeout(refresh, !failure && isTraining() ? TRAINING_MS : IDLE_MS);
  listener(failure);
}
