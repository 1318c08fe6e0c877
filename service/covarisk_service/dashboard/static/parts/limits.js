// Limits with their verdicts.

import { seesEveryBook } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import {
  MEASURES,
  SCENARIO_MODELS,
  estimate,
  horizon,
  level,
  percent,
  plain,
  unit,
  withError,
} from "../lib/format.js";
import { inScreenWords } from "../lib/words.js";
import { badge, quiet, small } from "../ui/controls.js";
import { notice } from "../ui/notices.js";
import { figure, table, text } from "../ui/table.js";

const NEAR = 0.9; // of a limit's amount
const SOME_BOOKS = "This covers only some books: limits on the others are not shown.";

function subject(limit) {
  const { measure, portfolio, given, alpha, beta, scenario_model, horizon_days, trading_days } = limit;
  const terms = [
    measure !== "mes" && `β\u00a0${level(beta)}`,
    given && `α\u00a0${level(alpha)}`,
    (horizon_days || trading_days) && horizon(limit),
    SCENARIO_MODELS[scenario_model] ?? scenario_model,
  ];
  return `${MEASURES[measure]} of ${portfolio}${given ? ` given ${given}` : ""} (${terms.filter(Boolean).join(", ")})`;
}

function state({ breached, used }) {
  if (breached === null) return badge("warn", "Not measured");
  if (breached) return badge("bad", "Breached");
  return used >= NEAR ? badge("warn", "Near") : badge("good", "Within");
}

const amountOf = (limit) => plain(limit.amount) + unit(limit.currency);

/**
 * The figure, the amount and the use share two columns, so that a phone has room for all of them.
 * `more(limit)` may add to what stands below each name.
 */
export function limitTable(limits, more = () => null) {
  if (!limits.length) return quiet(seesEveryBook() ? "No limit is set." : SOME_BOOKS);
  const columns = [
    text("Limit", (limit) => [
      limit.id,
      small(subject(limit)),
      limit.note && h("small.warn", {}, inScreenWords(limit.note)),
      more(limit),
    ]),
    figure("Figure", (limit) => [
      estimate(limit.value, limit.standard_error),
      small(`of ${amountOf(limit)}`),
    ]),
    figure("State", (limit) => [state(limit), limit.used !== null && small(`${percent(limit.used)} used`)]),
  ];
  return [table("Limits", columns, limits, (limit) => limit.id), !seesEveryBook() && quiet(SOME_BOOKS)];
}

export function breachNotices(limits) {
  const told = (limit) => {
    const use = `${withError(limit.value, limit.standard_error)}, against ${amountOf(limit)}`;
    return notice("bad", h("strong", {}, `${limit.id} is breached. `), `${subject(limit)} is ${use}.`);
  };
  return limits.filter((limit) => limit.breached).map(told);
}

/** A report's notices but for its breaches, which `breachNotices` tells: the critical ones, and the others. */
export function noticesByGravity(notices) {
  const told = notices.filter((one) => one.code !== "limit_breached");
  return [true, false].map((isGrave) => told.filter((one) => (one.severity === "critical") === isGrave));
}
