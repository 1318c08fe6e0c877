// Sealing a close, restating it, and the statements that stand.

import { call } from "../../lib/api.js";
import { mayStoreMarkets } from "../../lib/desk.js";
import { NONE, moment } from "../../lib/format.js";
import { act } from "../../ui/actions.js";
import { button, panel, quiet } from "../../ui/controls.js";
import { Form, submitAction } from "../../ui/form.js";
import { WIDE, figure, table, text } from "../../ui/table.js";
import { statementName } from "./sheet.js";

const SEALING = "Sealing fixes this close's report for good. It also measures books that have no model yet.";
const RESTATING =
  "A restatement measures what is stored now, as the draft does, and stands beside the first sheet.";

/** `show(restatement)` puts a statement on screen. */
export function sealingPart(show) {
  const form = new Form();

  function sealForm(as_of, isSealed, settings) {
    const seal = async ({ reason, partial }) => {
      const { sealed } = await call("POST", `closes/${as_of}`, {
        json: { ...settings, reason, whole: !partial },
      });
      form.reset();
      show(sealed.restatement);
      return `The close of ${as_of} is ${sealed.restatement ? "restated" : "sealed"}.`;
    };
    const ask = `${isSealed ? "Restate" : "Seal"} the close of ${as_of}? This cannot be undone.`;
    return form.draw(
      (values) => act(() => seal(values), { ask, waiting: "Computing and sealing…" }),
      isSealed &&
        form.text("reason", { label: "Why it is restated", required: true, maxlength: 2000, class: "long" }),
      form.check("partial", { label: "Even if figures are missing" }),
      submitAction(isSealed ? "Restate" : "Seal this close"),
      quiet(isSealed ? RESTATING : SEALING),
    );
  }

  /** `statements` are the latest first, and `shown` is the restatement on screen, if it is no draft. */
  return (as_of, statements, shown, settings) => {
    const open = (one) =>
      button(statementName(one), () => show(one.restatement), {
        "aria-pressed": String(one.restatement === shown),
      });
    const columns = [
      text("Statement", open),
      text("When", (one) => `${moment(one.created_at)}, by ${one.created_by}`, WIDE),
      figure("Breaches", (one) => one.breaches ?? NONE),
      text("Reason", (one) => one.reason ?? NONE),
    ];
    const isSealed = statements.length > 0;
    return panel(
      "Statements",
      isSealed &&
        button("Draft of what is stored now", () => show("draft"), {
          "aria-pressed": String(shown === undefined),
        }),
      isSealed
        ? table("Statements", columns, statements, (one) => one.restatement)
        : quiet("This close is not sealed."),
      mayStoreMarkets() && sealForm(as_of, isSealed, settings),
    );
  };
}
