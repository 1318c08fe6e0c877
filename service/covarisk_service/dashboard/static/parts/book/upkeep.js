// A book's revisions, and renaming, reverting and withdrawing it.

import { call, path } from "../../lib/api.js";
import { mayTrain } from "../../lib/desk.js";
import { h } from "../../lib/dom.js";
import { NONE, age, plain } from "../../lib/format.js";
import { go } from "../../lib/links.js";
import { Loader } from "../../lib/loader.js";
import { act, actionButton } from "../../ui/actions.js";
import { badge, columns, panel, quiet } from "../../ui/controls.js";
import { Form, submitAction } from "../../ui/form.js";
import { loaded } from "../../ui/notices.js";
import { WIDE, buttons, figure, table, text } from "../../ui/table.js";
import { withdrawButton } from "../withdrawal.js";

export const asWithdrawable = ({ id }) => ({ name: id, route: path`portfolios/${id}` });

export function upkeepPart() {
  const [revisions, form] = [new Loader(), new Form()];
  return (book) => {
    revisions.get(path`portfolios/${book.id}/revisions`);
    const rename = async ({ id }) => {
      await call("POST", path`portfolios/${book.id}/rename`, { json: { id } });
      go("book", { id });
      return `${book.id} is now named ${id}.`;
    };
    const naming = form.draw(
      (values) => act(() => rename(values)),
      form.text("id", { label: "New name", required: true, maxlength: 100 }),
      submitAction("Rename"),
      withdrawButton(asWithdrawable(book), "It leaves lists, groups and reports, and its limits wait."),
    );
    return columns(
      panel(
        "Revisions",
        null,
        h(
          "div.short",
          {},
          loaded(revisions, (reply) => revisionTable(book, reply.portfolios)),
        ),
      ),
      mayTrain() &&
        panel(
          "Rename or withdraw",
          null,
          naming,
          quiet("Its models, limits, groups and track record follow a new name."),
        ),
    );
  };
}

function revisionTable(book, revisions) {
  const revertButton = ({ revision }) => {
    if (revision === book.revision) return badge("info", "Current");
    const revert = async () => {
      await call("POST", path`portfolios/${book.id}/revert`, { json: { revision } });
      return `${book.id} holds the positions of revision ${revision} again.`;
    };
    const ask = `Make the positions of revision ${revision} the book from now on?`;
    return mayTrain() && actionButton(`Go back to ${revision}`, revert, { ask });
  };
  const shown = [
    text("Revision", (one) => one.revision),
    text("Held from", (one) => one.as_of ?? NONE),
    figure("Positions", (one) => plain(one.positions)),
    text("Stored", (one) => age(one.created_at), WIDE),
    buttons(revertButton),
  ];
  return table("Revisions", shown, revisions, (one) => one.revision);
}
