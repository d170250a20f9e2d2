// Typing a patient, and naming patient and device for a confirmation.

import { h } from "../core/dom.js";
import { bedText, patientKey } from "../core/format.js";
import { live } from "../core/live.js";
import { textField } from "../parts/dialog.js";
import { button, callout, patientLabel, quiet } from "../parts/widgets.js";

export const ORIGINS = { adt: "ADT feed", pcim: "PCIM message", hand: "By hand", config: "Configuration" };

export function deviceLabel(id) {
  const device = live.devices.get(id);
  return [h("strong", h("bdi", id)), device && quiet(` · ${bedText(device.bed)}`)];
}

export const claimed = ({ patient, conflict }) =>
  conflict.length ? conflict.map((each) => h("div", patientLabel(each))) : patientLabel(patient);

function typedPatient({ patient, family, given }) {
  const [id, , , authority] = patient.split("^");
  return { id, authority, name: { family, given } };
}

/** A slip of one digit is likeliest to be caught by seeing who has that number. */
function alreadyKnown(typed, deviceId) {
  const isSame = (patient) =>
    patient?.id === typed.id && (!typed.authority || patient.authority === typed.authority);
  const other = [...live.devices.values()].find((d) => d.id !== deviceId && isSame(d.association.patient));
  if (!other) return null;
  const isBeside = other.bed && other.bed === live.devices.get(deviceId)?.bed;
  const who = patientLabel(other.association.patient);
  return callout(isBeside ? "plain" : "warn", "person", who, " is now on ", deviceLabel(other.id), ".");
}

export function patientFields(deviceId) {
  const fields = {
    patient: textField("Patient identifier", { required: true, pattern: ".*\\S.*" }, "Like MRN123, or MRN123^^^HOSP^MR"),
    family: textField("Family name (optional)"),
    given: textField("Given name (optional)"),
  };
  const use = (patient) => () => {
    fields.patient.input.value = patientKey(patient);
    fields.family.input.value = patient.name?.family ?? "";
    fields.given.input.value = patient.name?.given ?? "";
  };
  const association = live.devices.get(deviceId)?.association;
  const candidates = [association?.patient, ...(association?.conflict ?? [])].filter(Boolean);
  const offers = candidates.map((patient) => button(["Use ", patientLabel(patient)], use(patient), "small"));
  const read = () => {
    const request = Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, field.read()]));
    const typed = typedPatient(request);
    return { request, label: patientLabel(typed), caution: alreadyKnown(typed, deviceId) };
  };
  const names = h("div.pair", fields.family.element, fields.given.element);
  return { elements: [fields.patient.element, h("div.tools", offers), names], read };
}
