import { h, setText } from "../core/dom.js";
import { count } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { link } from "../core/router.js";
import { pageHead, tabLinks } from "../parts/widgets.js";
import { associations } from "./associations.js";
import { audit } from "./audit.js";
import { corrections } from "./corrections.js";
import { held } from "./held.js";

const isHolding = (status) => status.destinations.some((each) => each.held);
const tally = (number) => (number ? count(number) : "");

const TABS = [
  ["associations", "Associations", associations, (status) => tally(status.conflicts)],
  ["held", "Held data", held, (status) => (isHolding(status) ? "!" : "")],
  ["corrections", "Corrections", corrections, (status) => tally(status.corrections)],
  ["audit", "Audit trail", audit, () => ""],
];

export function patientsView({ parts: [tabName] }, signal) {
  const [current, , tab] = TABS.find(([name]) => name === tabName) ?? TABS[0];
  const links = TABS.map(([name, label, , problems]) => {
    const mark = h("span.tally", { title: "Need attention" });
    onTick(() => setText(mark, live.status ? problems(live.status) : ""), signal);
    return [link(["patients", name]), [label, mark], name === current];
  });
  return [
    pageHead("Patients", "Whose readings each device is sending, and who said so"),
    h("nav.tabs", { "aria-label": "About patients" }, tabLinks(links)),
    tab(signal),
  ];
}
