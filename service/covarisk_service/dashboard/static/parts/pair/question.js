// The form of the Pair page, and the API's question that its values make.

import { desk, findBook, portfolioIds } from "../../lib/desk.js";
import { closeOptions } from "../../lib/shared-data.js";
import { submit } from "../../ui/form.js";
import {
  atClose,
  givenOptions,
  horizonFields,
  scenarioOptions,
  withScenarioSet,
} from "../question-fields.js";

const FROM_HISTORY = ["historical", "replay"];
const NUMBERS = ["alpha", "beta", "dof", "horizon_days", "trading_days", "budget_seconds"];
const TEXTS = ["portfolio", "given", "scenario_model", "stress_start", "stress_end", "as_of"];

export const DEFAULTS = { alpha: 0.95, beta: 0.95, scenario_model: "auto", budget_seconds: 20 };
const DEFAULT_DOF = 5;

/** The form's values that an address gives, as the form itself would give them. */
export function valuesIn(settings) {
  const given = (names, read) =>
    names.filter((name) => settings[name]).map((name) => [name, read(settings[name])]);
  return { ...DEFAULTS, ...Object.fromEntries([...given(NUMBERS, Number), ...given(TEXTS, String)]) };
}

export const questionOf = ({ as_of, ...values }) => ({ ...withScenarioSet(values), ...atClose(as_of) });

export function questionForm(form, ask) {
  const model = form.values.scenario_model;
  return form.draw(
    ask,
    form.choice("portfolio", portfolioIds()),
    form.choice("given", [...givenOptions(), ["", "Nothing: VaR alone"]]),
    form.choice("as_of", closeOptions()),
    form.number("beta", { required: true }),
    form.number("alpha", { required: true }),
    form.choice("scenario_model", scenarioOptions()),
    model === "student_t" && form.number("dof", { placeholder: DEFAULT_DOF }),
    FROM_HISTORY.includes(model) && [form.date("stress_start"), form.date("stress_end")],
    horizonFields(form),
    form.number("budget_seconds", { required: true }),
    submit("Ask"),
  );
}

/** Changes when an answer to these values may. */
export function inputsOf({ portfolio, given }) {
  const { market, groups } = desk.overview;
  const booksOf = (name) => groups.find((group) => group.id === name)?.books ?? [name];
  const books = [portfolio, given].flatMap(booksOf).map(findBook);
  return JSON.stringify([
    market.as_of,
    market.revision,
    books.map((book) => [book?.revision, book?.live_version]),
  ]);
}
