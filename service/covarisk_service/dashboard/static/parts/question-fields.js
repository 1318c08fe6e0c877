// The fields that questions, limits and reports have in common.

import { desk, portfolioIds } from "../lib/desk.js";
import { SCENARIO_MODELS } from "../lib/format.js";
import { Loader } from "../lib/loader.js";
import { latestMarket } from "../lib/shared-data.js";

const SET = "set:"; // marks an uploaded set among the scenario models
const scenarioSets = new Loader();

/** A book of one unit of each of the market's factors, held either way. */
function exposures() {
  const market = desk.overview.market && latestMarket().data;
  if (!market) return [];
  const tenors = ([currency, curve]) => curve.tenors.map((tenor) => `rate:${currency}:${tenor}`);
  const factors = [
    ...Object.keys(market.underlyings),
    ...Object.keys(market.fx ?? {}).map((currency) => `fx:${currency}`),
    ...Object.entries(market.curves ?? {}).flatMap(tenors),
    ...Object.keys(market.spreads ?? {}).map((name) => `spread:${name}`),
  ];
  return ["long", "short"].flatMap((side) => factors.map((factor) => `${side}:${factor}`));
}

export const givenOptions = () => [...portfolioIds(), ...exposures()];

export const scenarioOptions = () => [
  ...Object.entries(SCENARIO_MODELS),
  ...(scenarioSets.get("scenarios").data?.scenario_sets ?? []).map(({ id }) => [SET + id, `Uploaded: ${id}`]),
];

/** A form's one choice of scenarios as the API's two fields, and back. */
export const withScenarioSet = (values) =>
  values.scenario_model?.startsWith(SET)
    ? { ...values, scenario_model: "uploaded", scenario_set: values.scenario_model.slice(SET.length) }
    : values;
export const scenarioChoice = ({ scenario_model, scenario_set }) =>
  scenario_set ? SET + scenario_set : (scenario_model ?? "auto");

export const horizonFields = (form) =>
  ["horizon_days", "trading_days"].map((name) =>
    form.number(name, { step: 1, min: 1, placeholder: "As trained" }),
  );

/** A named close means the positions that were held then, and never today's on its market. */
export const atClose = (as_of) => (as_of ? { as_of, held: true } : {});
