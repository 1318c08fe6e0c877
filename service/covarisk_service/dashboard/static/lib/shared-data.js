// What several pages need, fetched once for all of them.

import { desk, isTraining } from "./desk.js";
import { Loader } from "./loader.js";

const [market, markets, draft, sealed] = Array.from({ length: 4 }, () => new Loader());
let draftInputs;

export function latestMarket() {
  const { as_of, revision, created_at } = desk.overview.market;
  return market.get(`markets/${as_of}`, { revision }, created_at);
}

export const storedMarkets = () => markets.get("markets");

/** For a choice of close: blank is the latest, whichever that is. */
export const closeOptions = () => [
  ["", "Latest"],
  ...(storedMarkets().data?.markets.map((one) => one.as_of) ?? []),
];

export const DRAFT = { draft: true, stress: false };

/**
 * The report on the present market and positions, as `figures`, or null while there is none.
 * `isBehind` says that a version, a group or a limit has changed since, or that a sealed sheet stands in.
 */
export function presentFigures() {
  const { books, inputs, market, sealed: statement } = desk.overview;
  const isSealed = statement?.as_of === market.as_of;
  if (isSealed)
    sealed.get("report", { as_of: statement.as_of, restatement: statement.restatement }, statement);
  const standIn = [draft.data, isSealed && sealed.data].find((one) => one && isOfThesePositions(one)) ?? null;
  // While books train, each new version would start the matrix again: wait for the last.
  if (books.some((book) => book.live) && !(standIn && isTraining())) {
    draft.get("report", DRAFT);
    draftInputs = inputs;
  }
  const isCurrent = draft.data !== null && !draft.busy && draftInputs === inputs;
  return {
    figures: isCurrent ? draft.data : standIn,
    isBehind: !isCurrent && standIn !== null,
    loader: draft,
  };
}

function isOfThesePositions({ as_of, market_revision, books: measured }) {
  const { market, books } = desk.overview;
  const isHeld = (one) => books.some((book) => book.id === one.portfolio && book.revision === one.revision);
  const isWhole = measured.length === books.length && measured.every(isHeld);
  return as_of === market.as_of && market_revision === market.revision && isWhole;
}
