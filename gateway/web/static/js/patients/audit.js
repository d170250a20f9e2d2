import { get } from "../core/api.js";
import { h } from "../core/dom.js";
import { bedText, moment, period, plural, sentence, words } from "../core/format.js";
import { loader } from "../parts/loader.js";
import { pager } from "../parts/pager.js";
import { table } from "../parts/table.js";
import { card, empty, patientLabel, quiet, searchBox, time } from "../parts/widgets.js";
import { ORIGINS } from "./naming.js";

const PAGE = 25;

const dotted = (parts) => parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]);

const change = (each) =>
  h("div", dotted([
    h("strong", words(each.action)),
    each.retired && [patientLabel(each.retired), " into"],
    each.patient && patientLabel(each.patient),
    each.device,
    each.bed && bedText(each.bed),
    each.destination,
    each.from ? period(each.from, each.until) : each.until && `until ${moment(each.until)}`,
  ]));

function effect({ device, bed, patient, conflict, was }) {
  const now = conflict.length ? "in conflict" : patientLabel(patient);
  return h("div", device ?? bedText(bed), ": ", now, was && quiet([", was ", patientLabel(was)]));
}

const what = (entry) => [
  entry.changes.map(change),
  entry.effective && moment(entry.effective) !== moment(entry.time) && h("div.quiet", "With effect from ", time(entry.effective)),
  entry.remarks.map((remark) => h("div.quiet", sentence(remark))),
];

const source = ({ origin, event, author, message_id: id }) => [
  dotted([ORIGINS[origin] ?? origin, origin === "adt" && event]),
  h("div.quiet", dotted([author, id])),
];

export function audit(signal) {
  let about = "";
  const list = table({
    columns: [
      ["Time", (entry) => time(entry.time)],
      ["Source", source],
      ["What", what],
      ["Effect", (entry) => [entry.effects.map(effect), entry.groups > 0 && quiet(plural(entry.groups, "message"))]],
    ],
    key: (entry) => entry.id,
    whenEmpty: empty("search", "No entries", "A search needs a whole identifier, device id or bed, like ICU^3^12."),
  });
  const pages = pager(PAGE, ["Newer", "Older"], () => loading.refresh());
  const loading = loader({
    fetch: () => get("audit", { about, before: pages.cursor(), limit: PAGE + 1 }),
    show: (found) => list.show(pages.take(found)),
    everyMs: 5000,
    isHeld: () => about !== "" || pages.cursor() !== undefined, // a search may read the whole trail
  }, signal);
  const look = (event) => {
    event.preventDefault();
    about = search.input.value.trim().replaceAll(" · ", "^");
    pages.rewind();
  };
  const search = searchBox("Patient identifier, device or bed", {
    oninput: (event) => event.target.value || look(event),
  });
  const form = h("form.tools", { onsubmit: look, role: "search" }, search.element, h("button.button", "Search"));
  return card("Audit trail", form, loading.element, list.element, pages.element);
}
