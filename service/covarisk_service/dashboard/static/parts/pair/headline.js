// An answer's one figure, beside the terms on which it was found.

import { h } from "../../lib/dom.js";
import { SCENARIO_MODELS, horizon, level, plain, seconds } from "../../lib/format.js";
import { facts } from "../../ui/controls.js";

const STOPS = { tolerance: "precise enough", budget: "budget spent", scenarios: "count reached" };

function scenarioName({ scenario_model }, { scenario_set, dof }) {
  if (scenario_set) return `uploaded as ${scenario_set}`;
  return SCENARIO_MODELS[scenario_model] + (dof ? `(${dof})` : "");
}

/** `more` are further facts, which come first. */
export function headline(label, { title, figure, detail, more }, answer, question) {
  const block = h(
    "div.figure",
    { role: "status" },
    h("span", {}, title),
    h("strong", {}, figure),
    h("span", {}, detail),
  );
  const details = facts({
    ...more,
    Currency: answer.currency,
    Levels: `β ${level(answer.beta)}${question.given ? `, α ${level(answer.alpha)}` : ""}`,
    Horizon: `${horizon(answer)} from ${answer.as_of}`,
    Scenarios: `${plain(answer.scenarios)}, ${scenarioName(answer, question)}`,
    Time: `${seconds(answer.elapsed_seconds)}, ${STOPS[answer.stopped_by]}`,
    Run: h("code", {}, answer.run_id),
  });
  return h("section.headline.panel", { "aria-label": label }, block, details);
}
