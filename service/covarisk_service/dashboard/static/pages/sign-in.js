import { token } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { field, form, notice, panel, quiet, submit } from "../parts/controls.js";

export function signInPage() {
  const refused = token.get() !== null;
  token.forget();
  const signIn = ({ secret }) => {
    token.set(secret.trim());
    location.reload(); // nothing that another token saw stays in memory
  };
  const attributes = { type: "password", required: true, pattern: " *[!-~]+ *", autocomplete: "off" };
  return h(
    "div.sign-in",
    {},
    h("h1", {}, "Sign in"),
    refused && notice("bad", "That token is not valid, or has been revoked."),
    panel(
      "This server asks for a token",
      null,
      form(
        signIn,
        field("Token", h("input", { id: "token", name: "secret", ...attributes })),
        submit("Sign in"),
      ),
      quiet(
        'An admin makes one with "covarisk token create". It is kept in this tab until the tab is closed.',
      ),
    ),
  );
}
