// Devices gathered into beds, and the beds chosen and put in order.

import { groupBy } from "../core/dom.js";
import { bedText, naturally, patientKey, patientText } from "../core/format.js";
import { live } from "../core/live.js";

const inState = (state) => (device) => device.state === state;

/** The most pressing first. */
export const PROBLEMS = {
  conflict: (device) => device.association.state === "conflict",
  stranger: (device) => isStranger(device),
  alarm: (device) => device.alarms.some((alarm) => alarm.priority !== "low"),
  disconnected: inState("disconnected"),
  not_current: inState("not_current"),
  inadequate: inState("inadequate"),
  notice: (device) => device.alarms.length > 0 || device.diagnosis !== null,
  waiting: inState("waiting"),
};
const TESTS = Object.values(PROBLEMS);

export const hasProblem = (device) => TESTS.some((test) => test(device));
export const devicesOf = (bed) => bed.ids.map((id) => live.devices.get(id));

export function gatherBeds() {
  const keyOf = (device) => (device.bed ? `bed ${device.bed}` : `device ${device.id}`);
  const beds = [...groupBy(live.devices.values(), keyOf)].map(([key, devices]) => ({
    key,
    title: bedText(devices[0].bed),
    ids: devices.map((device) => device.id),
  }));
  return beds.sort((a, b) => naturally(a.key, b.key));
}

/** Another device than the configured one is on the link, or its numbers are still showing. */
export const isStranger = ({ alarms, values = [] }) =>
  alarms.some((alarm) => alarm.condition === "wrong_device") ||
  values.some((value) => value.value !== null && value.flags.includes("wrong_device"));

/** Equal for two devices only if one name may stand over the numbers of both. */
export function whose(device) {
  const { state, patient, conflict } = device.association;
  return JSON.stringify([isStranger(device), state, patient && patientKey(patient), conflict.map(patientKey)]);
}

const wordsOf = (text) => text.toLowerCase().split(/[\s^·,]+/).filter(Boolean);

function searchable({ id, bed, profile, association: { patient, conflict } }) {
  const fields = [id, bed ?? "", profile, ...[patient, ...conflict].map(patientText)];
  return fields.map((field) => wordsOf(field).join(" ")).join("\n");
}

/** The words in a row if any device has them so, or "bed 3" would find all of ward 3. */
export function matcher(search) {
  const terms = wordsOf(search);
  if (!terms.length) return () => true;
  const hasPhrase = (device) => searchable(device).includes(terms.join(" "));
  if ([...live.devices.values()].some(hasPhrase)) return hasPhrase;
  return (device) => terms.every((term) => searchable(device).includes(term));
}

export function problemsFirst(beds) {
  const rank = (bed) => {
    const devices = devicesOf(bed);
    const found = TESTS.findIndex((test) => devices.some(test));
    return found < 0 ? TESTS.length : found;
  };
  const ranks = new Map(beds.map((bed) => [bed, rank(bed)]));
  return [...beds].sort((a, b) => ranks.get(a) - ranks.get(b));
}
