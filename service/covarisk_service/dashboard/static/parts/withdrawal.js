// Withdrawing a book, a market or a symbol's prices, and taking that back. Nothing is deleted.

import { call } from "../lib/api.js";
import { actionButton } from "../ui/actions.js";
import { panel } from "../ui/controls.js";
import { buttons, table, text } from "../ui/table.js";

/** A thing is `{name, route}`, and may have a `query`. `effect` says what withdrawing it does. */
export function withdrawButton({ name, route, query }, effect) {
  const withdraw = async () => ({ said: `Withdrew ${name}.`, ...(await call("DELETE", route, { query })) });
  const ask = `Withdraw ${name}? ${effect} It can be restored.`;
  return actionButton("Withdraw", withdraw, { ask, "aria-label": `Withdraw ${name}` });
}

export function withdrawnPanel(title, things, mayRestore) {
  const restoreButton = ({ name, route, query }) => {
    const restore = async () => {
      const { notes } = await call("POST", `${route}/restore`, { query });
      return { said: `Restored ${name}.`, notes };
    };
    return mayRestore && actionButton("Restore", restore, { "aria-label": `Restore ${name}` });
  };
  const columns = [text("Name", (thing) => thing.name), buttons(restoreButton)];
  return (
    things.length > 0 &&
    panel(
      title,
      null,
      table(title, columns, things, (thing) => thing.name),
    )
  );
}
