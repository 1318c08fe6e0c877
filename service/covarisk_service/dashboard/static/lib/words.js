// What the screen calls the API's fields, and the server's messages in those words.

/** Forms take their labels from here, so a message that names a field names what the user sees. */
export const LABELS = {
  alpha: "α, of the given",
  amount: "Amount",
  as_of: "Close",
  base: "Base currency",
  beta: "β, of the portfolio",
  budget_seconds: "Budget, seconds",
  by_desk: "A book for each desk",
  currency: "Currency",
  date_order: "Date order",
  decimal: "Decimal mark",
  dof: "Degrees of freedom",
  exercise: "Exercise",
  fx_in: "Prices are in",
  fx_per: "Units per one",
  given: "Given",
  horizon_days: "Horizon, days",
  implied_rates: "Use the options' rates",
  inner_paths: "Payoffs per contract",
  layout: "Layout",
  max_error: "Allowed error",
  measure: "Measure",
  portfolio: "Portfolio",
  pricing: "Pricing",
  rate: "Rate, as a decimal",
  repair: "Repair what is invalid",
  scenario_model: "Scenarios",
  sheet: "Sheet",
  since: "Since",
  skip_unknown: "Go on without refused rows",
  stress_end: "History until",
  stress_start: "History from",
  symbol: "Symbol",
  trading_days: "Trading days",
  yield_type: "Kind of yield",
  yield_unit: "Unit of yield",
};

const quoted = (name) => `“${LABELS[name] ?? name}”`;
const CHOICES = { dmy: "day first", mdy: "month first", ymd: "year first", per_contract: "per contract" };
// Only names with an underscore: the others are plain words too.
const FIELDS = Object.keys(LABELS).filter((name) => name.includes("_"));
const wholeWord = (names) => new RegExp(`(?<![\\w./-])(${names.join("|")})(?![\\w/-]|\\.\\w)`, "g");

// In order: whole pieces of advice, then options and flags, then bare names.
const REWORDINGS = [
  [/POST \/train and wait for the job/g, "train it on the Book page"],
  [/ ?\(POST \/prices\/upload\)/g, ", on the Upload page"],
  [/POST \/prices\/upload/g, "add one on the Upload page"],
  [/PUT one to \/markets\/\S+/g, "add one on the Upload page"],
  [/ask for measures with no given book \(GET .*?\)\)\..*/g, "leave “Given” empty"],
  [/held=true asks about those of that close/g, "choose that close for its own"],
  [/; use `covarisk price`/g, ""],
  [/ Returns go to regression_covar .*/g, " Returns can be uploaded as scenarios."],
  [/Narrow the cover, or raise/g, "Raise"],
  [/[Aa]dd "repair": true( to the surface)?/g, `tick ${quoted("repair")} on the Upload page`],
  [/\(--(curves|fx)\)/g, "on the Upload page"],
  [/the option (\w+) \(--[\w-]+\)/g, (_, name) => quoted(name)],
  [/the option (sheet)\b/g, (_, name) => quoted(name)],
  [/\b(scenario_model|horizon_days)=(\w+)/g, (_, name, value) => `${quoted(name)} set to ${value}`],
  [/The part scenario_model/g, "The part “Scenario model”"],
  [/\blaw_error\b/g, "the law error"],
  [/^(?:query\.|body\.)?(\w+): /, (all, name) => (Object.hasOwn(LABELS, name) ? `${quoted(name)}: ` : all)],
  [wholeWord(FIELDS), quoted],
  [wholeWord(Object.keys(CHOICES)), (choice) => CHOICES[choice]],
];

export const inScreenWords = (message) =>
  REWORDINGS.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
