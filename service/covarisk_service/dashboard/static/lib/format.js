// Numbers, dates and names as the desk reads them.

export const NONE = "–";
const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const WHOLE_FROM = 1e5; // amounts this large are shown without cents
const MOST_DECIMALS = 8;
const NO_ERROR = 1e-5; // an error below this is what rounding leaves of an exact figure
export const BASIS_POINTS = 10_000;

export const MEASURES = {
  var: "VaR",
  es: "Expected shortfall",
  covar: "CoVaR",
  delta_covar: "ΔCoVaR",
  covar_tail: "Tail CoVaR",
  coes: "CoES",
  mes: "MES",
};

export const SCENARIO_MODELS = {
  auto: "Automatic",
  filtered: "Filtered",
  gaussian: "Gaussian",
  student_t: "Student t",
  historical: "Historical",
  replay: "Replay",
};

const formats = new Map(); // making one costs far more than using it

function number(value, options) {
  if (value === null || value === undefined) return NONE;
  const key = JSON.stringify(options);
  if (!formats.has(key))
    formats.set(key, new Intl.NumberFormat("en-US", { signDisplay: "negative", ...options }));
  return formats.get(key).format(value).replace("-", "−");
}

const fixed = (value, digits) =>
  number(value, { minimumFractionDigits: digits, maximumFractionDigits: digits });

/** The decimals of an exact amount: none for a large one, and three significant digits of a small one. */
function decimalsOf(size) {
  if (size >= WHOLE_FROM) return 0;
  return Math.min(Math.max(2 - Math.floor(Math.log10(size || 1)), 2), MOST_DECIMALS);
}

/** One format for a column of exact amounts, so that its decimal points line up. */
export function moneyLike(values) {
  const decimals = decimalsOf(values.reduce((most, value) => Math.max(most, Math.abs(value ?? 0)), 0));
  return (value) => fixed(value, decimals);
}

export const money = (value) => moneyLike([value])(value);

/** A figure down to its error's second significant digit: 20,001.74 with an error of 15 is 20,002. */
export function estimate(value, error) {
  if (value === null || value === undefined || !(error >= NO_ERROR)) return money(value);
  const supported = 1 - Math.floor(Math.log10(Number(error.toPrecision(2))));
  const decimals = Math.min(supported, decimalsOf(Math.max(Math.abs(value), error)));
  const step = 10 ** -decimals;
  return fixed(Math.round(value / step) * step, Math.max(decimals, 0));
}

/** An error, to two significant digits. */
export const rough = (error) =>
  error !== null && error < NO_ERROR
    ? "0"
    : number(error, { minimumSignificantDigits: 2, maximumSignificantDigits: 2 });

export const plusMinus = (error) => (error >= NO_ERROR ? `±\u00a0${rough(error)}` : "");
export const withError = (value, error) => `${estimate(value, error)} ${plusMinus(error)}`.trim();
/** `words` is the value, formatted. */
export const signed = (value, words) => (value > 0 && /[1-9]/.test(words) ? `+${words}` : words);
/** Follows a figure or a heading. A market need not name its currency. */
export const unit = (currency, joiner = " ") => (currency ? joiner + currency : "");
export const plain = (value) => number(value, { maximumFractionDigits: 6 });
export const compact = (value) => number(value, { notation: "compact", maximumSignificantDigits: 6 });
export const percent = (share, digits = 1) =>
  !Number.isFinite(share) ? NONE : `${fixed(100 * share, digits)}%`;
export const level = (share) => `${plain(100 * share)}%`;
export const seconds = (value) => `${fixed(value, value < 10 ? 2 : 1)} s`;
export const count = (value, noun) => `${plain(value)} ${noun}${value === 1 ? "" : "s"}`;

export const shift = (share) => signed(share, `${plain(100 * share)}%`);
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Of an answer, a limit or a report's settings. */
export const horizon = ({ horizon_days, trading_days }) =>
  trading_days ? count(trading_days, "trading day") : horizon_days ? count(horizon_days, "day") : NONE;

/** Rates and spreads move by differences, and every other factor by a ratio. */
export const factorMove = (id, move) =>
  signed(move, /^(rate$|rate:|spread:)/.test(id) ? `${fixed(BASIS_POINTS * move, 1)} bp` : percent(move));

export function age(instant) {
  const minutes = Math.floor((Date.now() - Date.parse(instant)) / MINUTE);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 2880 ? `${Math.floor(minutes / 60)} h ago` : `${Math.floor(minutes / 1440)} days ago`;
}

/** Calendar days from an ISO date to the reader's today. */
export function daysSince(day) {
  const now = new Date();
  return (Date.UTC(now.getFullYear(), now.getMonth(), now.getDate()) - Date.parse(day)) / DAY;
}

export const clockTime = (date) => date.toLocaleTimeString("en-GB");
export const moment = (instant) =>
  new Date(instant).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "long" });
