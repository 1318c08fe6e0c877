import { token } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { panel, quiet } from "../ui/controls.js";
import { Form, submit } from "../ui/form.js";
import { notice } from "../ui/notices.js";

const FIELD = { label: "Token", type: "password", required: true, pattern: " *[!-~]+ *" };

export function signInPage() {
  const refused = token.get() !== null;
  token.forget();
  const form = new Form();
  const signIn = ({ secret }) => {
    token.set(secret);
    location.reload(); // nothing that another token saw stays in memory
  };
  setTimeout(() => document.querySelector("[name=secret]").focus()); // once it is drawn
  return () =>
    h(
      "div.sign-in",
      {},
      h("h1", {}, "Sign in"),
      refused && notice("bad", "That token is not valid, or has been revoked."),
      panel(
        "This server asks for a token",
        null,
        form.draw(signIn, form.text("secret", FIELD), submit("Sign in")),
        quiet("Whoever runs the server can give you one. It is kept in this tab until the tab is closed."),
      ),
    );
}
