// Limits: their use at the latest close, and setting them.

import { call, path } from "../lib/api.js";
import { desk, hasBooks, maySetLimits, portfolioIds } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { MEASURES } from "../lib/format.js";
import { Loader } from "../lib/loader.js";
import { changing } from "../lib/redraw.js";
import { presentFigures } from "../lib/shared-data.js";
import { firstSteps } from "../parts/first-steps.js";
import { limitTable } from "../parts/limits.js";
import {
  givenOptions,
  horizonFields,
  scenarioChoice,
  scenarioOptions,
  withScenarioSet,
} from "../parts/question-fields.js";
import { act, deleteButton } from "../ui/actions.js";
import { button, heading, panel, quiet, small, working } from "../ui/controls.js";
import { Form, submitAction } from "../ui/form.js";
import { loadFailure, loaded } from "../ui/notices.js";

const OF_ONE_BOOK = ["var", "es"];

export function limitsPage() {
  const stored = new Loader();
  const form = new Form({ id: "", measure: "var", alpha: 0.95, beta: 0.95 });
  const edit = changing((limit) => form.reset({ ...limit, scenario_model: scenarioChoice(limit) }));

  return () => {
    if (!hasBooks()) return [heading("Limits"), firstSteps()];
    const { figures, isBehind, loader } = presentFigures();
    // The report measures each limit, and says why if it cannot. Until then the last verdict stands.
    const measured = (limit) => (!isBehind && figures?.limits.find((one) => one.id === limit.id)) || limit;
    const list = ({ limits }) =>
      limitTable(limits.map(measured), (limit) => [
        limit.as_of !== desk.overview.market.as_of && limit.as_of && small(`Last measured on ${limit.as_of}`),
        maySetLimits() && h("div.tools", {}, tools(limit, edit)),
      ]);
    return [
      heading("Limits"),
      loadFailure(loader),
      panel("Limits", loader.busy && working("Measuring…"), loaded(stored.get("limits"), list)),
      maySetLimits()
        ? panel("Set a limit", null, editor(form, stored.data?.limits ?? []))
        : quiet(`Setting limits needs the admin role, and ${desk.identity.name} is a ${desk.identity.role}.`),
    ];
  };
}

const tools = (limit, edit) => [
  button("Edit", () => edit(limit), { "aria-label": `Edit ${limit.id}` }),
  deleteButton("limit", "limits", limit.id),
];

function editor(form, limits) {
  const save = async ({ id = "", scenario_model, ...terms }) => {
    const json = withScenarioSet(scenario_model === "auto" ? terms : { ...terms, scenario_model });
    await call("PUT", path`limits/${id}`, { json });
    form.reset();
    return `The limit ${id} is set.`;
  };
  const isOfAPair = !OF_ONE_BOOK.includes(form.values.measure);
  const isKnown = limits.some((limit) => limit.id === form.values.id.trim());
  return form.draw(
    (values) => act(() => save(values)),
    form.text("id", { label: "Name", required: true, maxlength: 100 }),
    form.choice("measure", Object.entries(MEASURES)),
    form.choice("portfolio", portfolioIds()),
    isOfAPair && form.choice("given", givenOptions()),
    form.number("amount", { required: true }),
    form.text("currency", { placeholder: "The book's" }),
    form.number("beta", { required: true }),
    isOfAPair && form.number("alpha", { required: true }),
    horizonFields(form),
    form.choice("scenario_model", scenarioOptions()),
    submitAction(isKnown ? "Replace the limit" : "Set the limit"),
  );
}
