// The shell: it picks the page from the address, and draws it after every poll and every change of state.
//
// A page is a function of its settings. It holds the page's state, and gives a function that draws it.

import { token } from "./lib/api.js";
import { desk, seesEveryBook, startPolling } from "./lib/desk.js";
import { h, patch } from "./lib/dom.js";
import { clockTime } from "./lib/format.js";
import { currentPlace } from "./lib/links.js";
import { drawWith, redraw } from "./lib/redraw.js";
import { bookPage } from "./pages/book.js";
import { greeksPage } from "./pages/greeks.js";
import { groupsPage } from "./pages/groups.js";
import { limitsPage } from "./pages/limits.js";
import { marketPage } from "./pages/market.js";
import { overviewPage } from "./pages/overview.js";
import { pairPage } from "./pages/pair.js";
import { reportPage } from "./pages/report.js";
import { signInPage } from "./pages/sign-in.js";
import { stressPage } from "./pages/stress.js";
import { trackRecordPage } from "./pages/track-record.js";
import { uploadPage } from "./pages/upload.js";
import { forgetOutcome, outcomeView } from "./ui/actions.js";
import { button } from "./ui/controls.js";
import { notice } from "./ui/notices.js";

const PAGES = {
  overview: overviewPage,
  pair: pairPage,
  stress: stressPage,
  greeks: greeksPage,
  book: bookPage,
  groups: groupsPage,
  limits: limitsPage,
  market: marketPage,
  upload: uploadPage,
  report: reportPage,
  "track-record": trackRecordPage,
};
const main = document.querySelector("main");
const fill = (id, ...children) => patch(document.getElementById(id), children);
let drawPage = null;
let pollError = null;

function openPage() {
  const { page, settings } = currentPlace();
  const name = Object.hasOwn(PAGES, page) ? page : "overview";
  for (const tab of document.querySelectorAll("#bar nav a")) {
    tab.ariaCurrent = tab.hash === `#/${name}` ? "page" : null;
    if (tab.ariaCurrent) document.title = `${tab.textContent} · covarisk`;
  }
  main.replaceChildren();
  return PAGES[name](settings);
}

const isSignedOut = () => pollError?.status === 401;

function draw() {
  const isIn = !isSignedOut() && desk.overview !== null;
  document.body.classList.toggle("signed-out", isSignedOut());
  if (isIn) drawPage ??= openPage();
  fill("connection", pollError && !isSignedOut() && lostContact());
  fill("session", isIn && sessionLine());
  fill("outcome", isIn && outcomeView());
  if (drawPage) patch(main, h("div.stack", {}, drawPage()));
}

function heard(error) {
  if (isSignedOut()) return; // only signing in, which reloads, ends that
  pollError = error;
  if (isSignedOut()) drawPage = signInPage();
  redraw();
}

function lostContact() {
  const since = desk.heardAt ? ` What is shown dates from ${clockTime(desk.heardAt)}.` : "";
  return notice("bad", `${pollError.message}${since} Trying again.`);
}

function sessionLine() {
  const { name, role, tokens_on } = desk.identity;
  const market = desk.overview.market;
  const signOut = () => {
    token.forget();
    location.reload();
  };
  const who = `${name} (${role}${seesEveryBook() ? "" : ", some books"})`;
  return [
    h("span", {}, market ? `Close ${market.as_of}` : "No market"),
    tokens_on && [h("span", {}, who), button("Sign out", signOut)],
  ];
}

document.querySelector("#skip").onclick = () => main.focus();
for (const name of ["dragover", "drop"]) {
  // A file that misses the drop zone would otherwise take the browser away from the dashboard.
  addEventListener(name, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
addEventListener("hashchange", () => {
  if (isSignedOut()) return;
  drawPage = null;
  forgetOutcome();
  redraw();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
drawWith(draw);
startPolling(heard);
