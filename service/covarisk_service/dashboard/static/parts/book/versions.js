// A book's training, its versions, and the validation of one of them.

import { call, path } from "../../lib/api.js";
import { isActive, mayTrain } from "../../lib/desk.js";
import { h } from "../../lib/dom.js";
import { age, horizon } from "../../lib/format.js";
import { Loader } from "../../lib/loader.js";
import { changing } from "../../lib/redraw.js";
import { inScreenWords } from "../../lib/words.js";
import { act, actionButton } from "../../ui/actions.js";
import { badge, button, panel, quiet } from "../../ui/controls.js";
import { Form, moreFields, submitAction } from "../../ui/form.js";
import { loaded } from "../../ui/notices.js";
import { WIDE, buttons, table, text } from "../../ui/table.js";
import { jobProgress, train, validationBadge } from "../training.js";
import { validationPanel } from "./validation.js";

const UNCHANGED = ["", "Unchanged"];
const PRICING = [UNCHANGED, ["auto", "Formulas where known"], ["simulate", "Simulation only"]];
const LAYOUTS = [UNCHANGED, ["per_contract", "Per contract"], ["joint", "Joint"]];

export function versionsPart() {
  const [versions, detail, form] = [new Loader(), new Loader(), new Form()];
  let inspected = null; // the version whose validation was asked for
  const inspect = changing((version) => (inspected = version));
  return (book) => {
    const shown = inspected ?? (book.live ?? book.newest)?.version;
    versions.get("models", { portfolio: book.id }, [book.live, book.newest]);
    return [
      panel(
        "Versions",
        null,
        mayTrain() && trainForm(form, book),
        h("div.jobs", {}, book.jobs.filter(isActive).map(jobProgress)),
        h(
          "div.short",
          {},
          loaded(versions, ({ models }) => versionTable(book, models, shown, inspect)),
        ),
      ),
      shown && loaded(detail.get(path`models/${book.id}/${shown}`, {}, null), validationPanel),
    ];
  };
}

function trainForm(form, book) {
  const whole = { step: 1, min: 1, placeholder: "Unchanged" };
  return form.draw(
    (changes) => act(() => train(book, changes)),
    form.number("horizon_days", whole),
    form.choice("pricing", PRICING),
    submitAction("Train"),
    quiet("Trains on the latest market, with the live version's settings or, at first, the defaults."),
    moreFields(
      "Accuracy",
      form.number("inner_paths", whole),
      form.number("max_error", { placeholder: "Unchanged" }),
      form.choice("layout", LAYOUTS),
    ),
  );
}

function versionTable(book, models, shown, inspect) {
  if (!models.length) return quiet("This book has not been trained yet.");
  const name = ({ version, live, pinned }) => [
    button(`v${version}`, () => inspect(version), {
      "aria-pressed": String(version === shown),
      title: "Show its validation",
    }),
    " ",
    live && badge("info", pinned ? "Live, pinned" : "Live"),
  ];
  const columns = [
    text("Version", name),
    text("Validation", validationBadge),
    text("Market", (one) => one.as_of, WIDE),
    text("Horizon", horizon),
    text("Trained", (one) => `${age(one.created_at)}, by ${one.created_by}`, WIDE),
    buttons((one) => mayTrain() && liveButton(book, one)),
  ];
  return table("Versions", columns, models, (one) => one.version);
}

function liveButton(book, { version, live, pinned, passed, reason }) {
  const set = (choice, said) => async () => {
    await call("PUT", path`models/${book.id}/live`, { json: { version, ...choice } });
    return said;
  };
  if (live) {
    const said = pinned
      ? "New versions go live again."
      : `Version ${version} stays live until it is unpinned.`;
    return actionButton(pinned ? "Unpin" : "Pin", set({ pinned: !pinned }, said));
  }
  const ask =
    !passed && `Version ${version} failed validation. ${inScreenWords(reason)}\n\nMake it live all the same?`;
  const title = `${version < book.live_version ? "Roll back to" : "Promote"} v${version}`;
  return actionButton(title, set({ force: !passed }, `Version ${version} is live.`), { ask });
}
