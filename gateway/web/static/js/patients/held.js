// Data that waits because the gateway will not guess whose it is.

import { get, post } from "../core/api.js";
import { h } from "../core/dom.js";
import { count, patientText, period, plural, words } from "../core/format.js";
import { live } from "../core/live.js";
import { confirmAction, timeField } from "../parts/dialog.js";
import { loader } from "../parts/loader.js";
import { table } from "../parts/table.js";
import { callout, card, deviceLink, empty } from "../parts/widgets.js";
import { claimed, deviceLabel, patientFields } from "./naming.js";

const REASONS = {
  unassigned: "No patient was on the device",
  patient_conflict: "The patient was in conflict",
  stored: "From the device’s memory",
  unknown_age: "A result of unknown age",
  wrong_device: "Not the configured device",
};

const why = ({ reason }) => REASONS[reason] ?? words(reason);

function rangeFields(stretch) {
  const [start, end] = [timeField("From", stretch.from), timeField("Until", stretch.until)];
  const read = () => {
    const [from, until] = [start.read(), end.read()];
    const pairs = [
      ["Device", deviceLabel(stretch.device)],
      ["Measured", period(from, until)],
      ["Held because", why(stretch)],
    ];
    return { pairs, request: { device: stretch.device, reason: stretch.reason, from, until } };
  };
  return { element: h("div.pair", start.element, end.element), read };
}

function assign(stretch, done) {
  const [who, range] = [patientFields(stretch.device), rangeFields(stretch)];
  const review = () => {
    const [patient, chosen] = [who.read(), range.read()];
    const run = async () => {
      const result = await post("held/assign", { ...patient.request, ...chosen.request });
      return `Assigned ${plural(result.count, "message")} to ${patientText(result.patient)}.`;
    };
    const final = callout("warn", "warning", "This goes into the patient’s record, and cannot be called back.");
    return { pairs: [["Patient", patient.label], ...chosen.pairs], warning: [patient.caution, final], run };
  };
  const form = [h("p", deviceLabel(stretch.device)), who.elements, range.element];
  confirmAction({ title: "Assign held data", verb: "Assign and send", form, review, done });
}

function discard(stretch, done) {
  const range = rangeFields(stretch);
  const review = () => {
    const { pairs, request } = range.read();
    const association = live.devices.get(stretch.device)?.association;
    return {
      pairs: [["Patient", "Not known"], ...pairs, association && ["On the device now", claimed(association)]],
      warning: callout("bad", "warning", "No receiver that is waiting for this will ever get it."),
      run: async () => `Discarded ${plural((await post("held/discard", request)).count, "message")}.`,
    };
  };
  const form = [h("p", deviceLabel(stretch.device)), range.element];
  confirmAction({ title: "Discard held data", verb: "Discard", isDestructive: true, form, review, done });
}

export function held(signal) {
  const list = table({
    columns: [
      ["Device", ({ device }) => deviceLink(device)],
      ["Held because", why],
      ["Measured", ({ from, until }) => period(from, until)],
      ["Messages", (stretch) => count(stretch.count)],
    ],
    key: ({ device, reason, from }) => JSON.stringify([device, reason, from]),
    actions: [
      { label: "Assign", run: (stretch) => assign(stretch, loading.refresh) },
      { label: "Discard", run: (stretch) => discard(stretch, loading.refresh) },
    ],
    whenEmpty: empty("good", "Nothing is held", "Readings with no certain patient wait here."),
  });
  const loading = loader({ fetch: () => get("held"), show: list.show, everyMs: 3000 }, signal);
  return card("Held data", null, loading.element, list.element);
}
