// Estimating a market from the stored histories. Only an estimate that has been shown can be stored.

import { call } from "../../lib/api.js";
import { desk } from "../../lib/desk.js";
import { count } from "../../lib/format.js";
import { link } from "../../lib/links.js";
import { Loader } from "../../lib/loader.js";
import { actionButton } from "../../ui/actions.js";
import { anchor, columns, panel, quiet } from "../../ui/controls.js";
import { Form, submit } from "../../ui/form.js";
import { loaded, noteList } from "../../ui/notices.js";
import { changesPanel } from "../changes.js";
import { factorTable } from "./factors.js";
import { symbolTermFields, withSymbolTerms } from "./symbol-terms.js";

const calibrate = (request, signal) =>
  call("POST", "markets/calibrate", { json: withSymbolTerms(request), signal });

export function calibratorPart() {
  let asked = null; // the form's values and their dry run, until either is out of date
  const form = new Form({ keep: true }, () => (asked = null));

  function preview(estimate, request) {
    const store = async () => {
      const { market, revision, notes } = await calibrate(request);
      asked = null;
      const next = anchor("Upload positions", link("upload", { kind: "portfolio" }));
      const said = [`Stored the market of ${market.as_of} as revision ${revision}. `, next];
      return { said, notes: notes.filter((note) => !estimate.notes.includes(note)) };
    };
    const absent = desk.overview.market
      ? "No field of an earlier market changes."
      : "It is the first market.";
    return columns(
      panel(
        "The estimate",
        actionButton(`Store the market of ${estimate.market.as_of}`, store, {
          class: "primary",
          disabled: asked.run.busy,
        }),
        noteList(estimate.notes),
        factorTable(estimate.market),
      ),
      changesPanel(estimate, `${absent} Correlations are estimated afresh, and are not compared.`),
    );
  }

  /** `symbols` are those that were chosen; none means all. */
  return (symbols) => {
    const request = asked && { keep: false, ...asked.values, symbols: symbols.length ? symbols : null };
    const scope = symbols.length
      ? `the ${count(symbols.length, "symbol")} chosen above`
      : "every symbol, unless you choose some above";
    return [
      panel(
        "A market from the stored histories",
        null,
        form.draw(
          (values) => (asked = { values, run: new Loader() }),
          form.date("as_of"),
          form.number("rate"),
          form.text("base"),
          form.check("keep", { label: "Keep what was set in the market before" }),
          submit("Estimate"),
          symbolTermFields(form),
        ),
        quiet(
          `From ${scope}, at the last close unless you give one. You see what will change before it is stored.`,
        ),
      ),
      asked &&
        loaded(
          asked.run.want(
            request,
            (signal) => calibrate({ ...request, dry_run: true }, signal),
            desk.overview.inputs,
          ),
          (reply) => preview(reply, request),
          "Estimating…",
        ),
    ];
  };
}
