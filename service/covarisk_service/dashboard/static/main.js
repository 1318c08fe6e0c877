// The shell: it picks the page from the address, and passes each poll on to it.
//
// A page is a function of its settings that gives `{node, update}`. `update` is called after every poll.

import { token } from "./lib/api.js";
import { desk, startPolling } from "./lib/desk.js";
import { h, patch, replace } from "./lib/dom.js";
import { clockTime } from "./lib/format.js";
import { currentPlace } from "./lib/links.js";
import { bookPage } from "./pages/book.js";
import { overviewPage } from "./pages/overview.js";
import { pairPage } from "./pages/pair.js";
import { reportPage } from "./pages/report.js";
import { signInPage } from "./pages/sign-in.js";
import { uploadPage } from "./pages/upload.js";
import { button, notice } from "./parts/controls.js";

const PAGES = {
  overview: overviewPage,
  pair: pairPage,
  book: bookPage,
  upload: uploadPage,
  report: reportPage,
};
const main = document.querySelector("main");
const session = document.querySelector("#session");
const connection = document.querySelector("#connection");
let shown = null;

function show() {
  const { page, settings } = currentPlace();
  const name = Object.hasOwn(PAGES, page) ? page : "overview";
  for (const tab of document.querySelectorAll("#bar nav a")) {
    tab.ariaCurrent = tab.hash === `#/${name}` ? "page" : null;
    if (tab.ariaCurrent) document.title = `${tab.textContent} · covarisk`;
  }
  shown = PAGES[name](settings);
  replace(main, shown.node);
  shown.update();
}

function heard(error) {
  document.body.classList.toggle("signed-out", error?.status === 401);
  if (error?.status === 401) {
    shown = null;
    replace(session);
    replace(connection);
    if (!main.querySelector("#token")) replace(main, signInPage());
    main.querySelector("#token").focus();
  } else if (error) {
    const since = desk.heardAt ? ` What is shown dates from ${clockTime(desk.heardAt)}.` : "";
    patch(connection, notice("bad", `${error.message}${since} Trying again.`));
  } else {
    replace(connection);
    patch(session, sessionLine());
    if (shown) shown.update();
    else show();
  }
}

function sessionLine() {
  const { name, role, tokens_on } = desk.identity;
  const market = desk.overview.market;
  const signOut = () => {
    token.forget();
    location.reload();
  };
  return [
    h("span", {}, market ? `Close ${market.as_of}` : "No market"),
    tokens_on && [h("span", {}, `${name} (${role})`), button("Sign out", signOut)],
  ];
}

document.querySelector("#skip").onclick = () => main.focus();
for (const name of ["dragover", "drop"]) {
  // A file that misses the drop zone would otherwise take the browser away from the dashboard.
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", () => {
  if (!shown) return;
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
startPolling(heard);
