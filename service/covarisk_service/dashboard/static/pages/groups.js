// Groups: books whose losses are summed, such as a division or the whole firm.

import { call, path } from "../lib/api.js";
import { desk, mayTrain } from "../lib/desk.js";
import { h } from "../lib/dom.js";
import { changing } from "../lib/redraw.js";
import { firstSteps } from "../parts/first-steps.js";
import { act, deleteButton } from "../ui/actions.js";
import { button, heading, panel, quiet } from "../ui/controls.js";
import { Form, memberBox, submitAction } from "../ui/form.js";
import { buttons, table, text } from "../ui/table.js";

const WHAT =
  "A group's loss is the sum of its members', which may be groups. It needs no training, and works wherever a book does.";

export function groupsPage() {
  const form = new Form({ id: "" });
  let members = new Set();
  const edit = changing((group) => {
    form.reset({ id: group?.id ?? "" });
    members = new Set(group?.members);
  });

  function editor({ groups, books }) {
    const id = form.values.id.trim();
    // A withdrawn book stays a member, so it is offered for as long as it is ticked.
    const offered = [...new Set([...[...groups, ...books].map((one) => one.id), ...members])].filter(
      (name) => name !== id,
    );
    const save = async () => {
      const chosen = offered.filter((name) => members.has(name));
      if (!chosen.length) throw new Error("Tick at least one member.");
      await call("PUT", path`groups/${id}`, { json: { members: chosen } });
      edit(null);
      return `The group ${id} is set.`;
    };
    const box = (name) => h("label.check", { "data-key": name }, memberBox(members, name), name);
    return form.draw(
      () => act(save),
      form.text("id", { label: "Name", required: true, maxlength: 100 }),
      h("fieldset", {}, h("legend", {}, "Members"), offered.map(box)),
      submitAction(groups.some((group) => group.id === id) ? "Replace the group" : "Set the group"),
    );
  }

  return () => {
    const { groups, books } = desk.overview;
    if (!books.length && !groups.length) return [heading("Groups"), firstSteps()];
    return [
      heading("Groups"),
      panel(
        "Groups",
        null,
        groups.length ? groupTable(groups, edit) : quiet("There is no group to show."),
        quiet(WHAT),
      ),
      mayTrain() && panel("Set a group", null, editor(desk.overview)),
    ];
  };
}

function groupTable(groups, edit) {
  const tools = (group) => [
    button("Edit", () => edit(group), { "aria-label": `Edit ${group.id}` }),
    deleteButton("group", "groups", group.id, "Its members stay."),
  ];
  const columns = [
    text("Group", (group) => group.id),
    text("Members", (group) => group.members.join(", ")),
    mayTrain() && buttons(tools),
  ];
  return table("Groups", columns, groups, (group) => group.id);
}
