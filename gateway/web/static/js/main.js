import { fill, h } from "./core/dom.js";
import { isLive, live, onTick, startLive } from "./core/live.js";
import { currentRoute } from "./core/router.js";
import { isOperator } from "./core/session.js";
import { destinationsView } from "./destinations/view.js";
import { deviceView } from "./device/view.js";
import { empty } from "./parts/widgets.js";
import { patientsView } from "./patients/view.js";
import { banners } from "./shell/banners.js";
import { footer, header } from "./shell/header.js";
import { signInScreen } from "./shell/sign-in.js";
import { traceView } from "./trace/view.js";
import { wardView } from "./ward/view.js";

// A view takes its route and a signal that it has been left, and gives its elements.
const VIEWS = new Map([
  ["", wardView],
  ["ward", wardView],
  ["device", deviceView],
  ["destinations", destinationsView],
  ["patients", patientsView],
  ["trace", traceView],
]);

const main = h("main", { tabindex: -1 }, empty("waiting", "Connecting to the gateway…"));
const toasts = h("div.toasts", { role: "status" });
const signIn = signInScreen();
let shown = null;

function showView() {
  const { parts: [name, ...parts], query } = currentRoute();
  const view = VIEWS.get(name) ?? (() => empty("search", "There is no such page"));
  shown?.leaving.abort();
  shown = { leaving: new AbortController(), asOperator: isOperator() };
  fill(main, view({ parts, query }, shown.leaving.signal));
  document.title = `${main.querySelector("h1")?.textContent ?? "Console"} · Vitalgate`;
}

/** A session that has ended leaves no patient on the page. */
function askToSignIn() {
  signIn.show(true, live.heardAt !== null);
  if (!shown) return;
  shown.leaving.abort();
  shown = null;
  fill(main);
  fill(toasts);
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

document.body.append(
  h("button.skip", { type: "button", onclick: () => main.focus() }, "Skip to the content"),
  h("div.masthead", header(), banners()),
  main,
  signIn.element,
  footer(),
  toasts,
);

window.addEventListener("hashchange", () => {
  if (!shown) return;
  showView();
  main.focus({ preventScroll: true });
  window.scrollTo(0, 0);
});

onTick(() => {
  if (live.connection === "signed-out") askToSignIn();
  if (!isLive()) return;
  signIn.show(false);
  if (shown?.asOperator !== isOperator()) showView();
});
startLive();
