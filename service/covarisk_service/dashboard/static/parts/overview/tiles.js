// The four figures at the top of the overview.

import { isActive, seesEveryBook } from "../../lib/desk.js";
import { NONE, age, count, daysSince, percent } from "../../lib/format.js";
import { tile, tiles } from "../../ui/controls.js";

const STALE_DAYS = 4; // a long weekend

/** `figures` is the report, or null while there is none. */
export const overviewTiles = ({ market, books }, figures) =>
  tiles(marketTile(market), limitTile(figures), modelTile(books), trainingTile(books));

function marketTile({ as_of, underlyings, created_at }) {
  const days = daysSince(as_of);
  const old =
    days < 0 ? `dated ${count(-days, "day")} ahead` : days ? `${count(days, "day")} old` : "today's";
  const detail = `${count(underlyings, "underlying")}, stored ${age(created_at)}`;
  return tile(`Market, ${old}`, as_of, detail, days > STALE_DAYS ? "warn" : "idle");
}

function limitTile(figures) {
  if (!figures) return tile("Limit breaches", NONE, "not yet measured");
  const { limits } = figures;
  const scope = seesEveryBook() ? "" : "covers only some books";
  if (!limits.length) return tile("Limit breaches", NONE, scope || "no limit is set");
  const [breached, unknown] = [true, null].map(
    (state) => limits.filter((one) => one.breached === state).length,
  );
  const detail = unknown ? `${unknown} not measured` : `the fullest is ${percent(limits[0].used, 0)} used`;
  return tile(
    "Limit breaches",
    `${breached} of ${limits.length}`,
    scope ? `${detail}; ${scope}` : detail,
    breached ? "bad" : unknown ? "warn" : "idle",
  );
}

function modelTile(books) {
  const live = books.filter((book) => book.live).map((book) => book.live);
  const failed = live.filter((version) => !version.passed).length;
  const detail = failed
    ? `${failed} failed validation`
    : live.length
      ? "all passed validation"
      : "train a book";
  const tone = failed ? "bad" : live.length < books.length ? "warn" : "idle";
  return tile("Live models", `${live.length} of ${books.length}`, detail, tone);
}

function trainingTile(books) {
  const jobs = books.flatMap((book) => book.jobs).filter(isActive);
  const running = jobs.filter((job) => job.status === "running").length;
  return tile("Training", jobs.length ? `${running} running` : "Idle", `${jobs.length - running} queued`);
}
