// Messages that went out under a patient who turned out to be wrong.

import { get, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, period, plural } from "../core/format.js";
import { confirmAction, openDialog } from "../parts/dialog.js";
import { loader } from "../parts/loader.js";
import { table } from "../parts/table.js";
import { button, callout, card, deviceLink, empty, facts, patientLabel } from "../parts/widgets.js";
import { codeBlock } from "../trace/message.js";
import { deviceLabel } from "./naming.js";

const described = (correction) => [
  ["Sent as", patientLabel(correction.sent_as)],
  ["Belongs to", patientLabel(correction.belongs_to)],
  ["Device", deviceLabel(correction.device)],
  ["Destination", correction.destination],
  ["Measured", period(correction.first, correction.last)],
];

function listIds(correction) {
  const block = (label, ids) => ids.length > 0 && codeBlock(label, { text: ids.join("\n") });
  const dialog = openDialog("Messages to correct", "wide", h(
    "div.stack",
    facts(described(correction)),
    block("Accepted by the receiver", correction.messages),
    block("May have reached it", correction.perhaps),
    h("footer", button("Close", () => dialog.close())),
  ));
}

function settle(correction, done) {
  const run = async () => {
    const result = await post("corrections/done", { correction: correction.id });
    return `Noted ${plural(result.count, "message")} as corrected.`;
  };
  const warning = callout("warn", "info", "This sends nothing. It notes that the receiver’s record has been put right.");
  const review = () => ({ pairs: described(correction), warning, run });
  confirmAction({ title: "Has the receiver been corrected?", verb: "Mark corrected", review, done });
}

export function corrections(signal) {
  const list = table({
    columns: [
      ["Sent as", (each) => patientLabel(each.sent_as)],
      ["Belongs to", (each) => patientLabel(each.belongs_to)],
      ["Device", (each) => deviceLink(each.device)],
      ["Destination", (each) => each.destination],
      ["Measured", (each) => period(each.first, each.last)],
      ["Messages", (each) => count(each.messages.length + each.perhaps.length)],
    ],
    key: (each) => each.id,
    actions: [
      { label: "List ids", forAnyone: true, run: listIds },
      { label: "Mark corrected", run: (each) => settle(each, loading.refresh) },
    ],
    whenEmpty: empty("good", "Nothing to correct", "What went out under the wrong patient is listed here."),
  });
  const loading = loader({ fetch: () => get("corrections"), show: list.show, everyMs: 5000 }, signal);
  return card("Corrections", null, loading.element, list.element);
}
