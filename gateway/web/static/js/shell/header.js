import { h, patch, setAttribute, setText } from "../core/dom.js";
import { count } from "../core/format.js";
import { isLive, live, onTick } from "../core/live.js";
import { currentRoute, link } from "../core/router.js";
import { session, signOut } from "../core/session.js";
import { icon } from "../parts/icons.js";
import { toast } from "../parts/widgets.js";
import { hasProblem } from "../ward/beds.js";

const ailingDevices = () => [...live.devices.values()].filter(hasProblem).length;
const ailingQueues = (status) => status.destinations.filter((d) => d.problem || d.refused).length;

const SECTIONS = [
  ["ward", "Ward", "ward", ailingDevices],
  ["destinations", "Destinations", "send", ailingQueues],
  ["patients", "Patients", "person", (status) => status.conflicts + status.corrections],
  ["trace", "Trace", "trace", () => 0],
];

function sectionLink([name, label, iconName, problems]) {
  const tally = h("span.tally", { title: "Need attention" });
  const element = h("a", { href: link([name]) }, icon(iconName), label, tally);
  onTick(() => {
    const first = currentRoute().parts[0];
    const section = !first || first === "device" ? "ward" : first;
    const number = live.status ? problems(live.status) : 0;
    setAttribute(element, "aria-current", section === name && "page");
    setText(tally, number ? count(number) : "");
  });
  return element;
}

export function header() {
  const site = h("span.site");
  const demo = h("span.demo", { hidden: true }, "Demo data");
  const connection = h("span.connection");
  const user = h("span.user");
  const leave = () => signOut().catch((error) => toast(`Not signed out: ${error.message}.`));
  const out = h("button.sign-out", { type: "button", onclick: leave }, "Sign out");
  onTick(() => {
    const who = session.authentication && session.user;
    setText(site, live.status?.name ?? "");
    setText(connection, isLive() ? "Live" : "Not live");
    patch(user, who && [h("bdi", who.name), h("small", who.role)]);
    demo.hidden = !live.status?.demo;
    out.hidden = !who;
  });
  return h(
    "header.top",
    h("a.brand", { href: link(["ward"]) }, h("img", { src: "icon.svg", alt: "" }), "Vitalgate"),
    site,
    h("nav", { "aria-label": "Sections" }, SECTIONS.map(sectionLink)),
    h("div.account", demo, connection, user, out),
  );
}

export function footer() {
  const version = h("span");
  onTick(() => setText(version, live.status ? `Vitalgate ${live.status.version}` : ""));
  const warning = "An engineer’s console, not a patient monitor. Do not use it for care or alarms.";
  return h("footer.bottom", h("span", icon("info"), warning), version);
}
