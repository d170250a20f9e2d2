// Numbers, times and names as the console writes them.

const UNITS = { "mm[Hg]": "mmHg", "umol/L": "µmol/L", "%.min": "%·min", 1: "" };
const pad = (number) => String(number).padStart(2, "0");

export const unit = (ucum) => UNITS[ucum] ?? ucum ?? "";
export const count = (number) => number.toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (name) => sentence(name.replaceAll("_", " "));
export const naturally = new Intl.Collator("en", { numeric: true }).compare;

export function duration(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [minutes, hours] = [Math.floor(whole / 60), Math.floor(whole / 3600)];
  if (whole < 120) return `${whole} s`;
  if (hours < 1) return `${minutes} min`;
  return hours < 48 ? `${hours} h ${minutes % 60} min` : `${Math.floor(hours / 24)} d`;
}

export function bytes(number) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, number)) / 3));
  const scaled = (number / 1000 ** power).toFixed(power ? 1 : 0);
  return `${scaled} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** The browser's zone as it was at that time. */
export function zone(time) {
  const minutes = -new Date(time).getTimezoneOffset();
  const size = Math.abs(minutes);
  const offset = `${minutes < 0 ? "−" : "+"}${pad(Math.floor(size / 60))}:${pad(size % 60)}`;
  return minutes ? `UTC${offset}` : "UTC";
}

export function day(time) {
  const date = new Date(time);
  return `${date.getFullYear()}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`;
}

export function clock(time) {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(pad).join(":");
}

export const moment = (time) => `${day(time)} ${clock(time)} ${zone(time)}`;

export function period(from, until) {
  const isOneDay = day(from) === day(until) && zone(from) === zone(until);
  if (isOneDay) return `${day(from)} ${clock(from)} to ${clock(until)} ${zone(until)}`;
  return `${moment(from)} to ${moment(until)}`;
}

export const patientName = (patient) =>
  [patient.name?.family, patient.name?.given].filter(Boolean).join(", ");

export const patientNumber = (patient) =>
  patient.authority ? `${patient.id} (${patient.authority})` : patient.id;

export const patientText = (patient) =>
  patient ? [patientName(patient), patientNumber(patient)].filter(Boolean).join(" · ") : "No patient";

/** As the API takes it: ID^^^AUTHORITY^TYPE. */
export const patientKey = (patient) =>
  `${patient.id}^^^${patient.authority ?? ""}^${patient.type ?? ""}`.replace(/\^+$/, "");

/** Nobody is the same as nobody. */
export const isSamePatient = (a, b) => (a && b ? patientKey(a) === patientKey(b) : !a && !b);

/** PV1-3 is point of care, room and bed. */
export const bedText = (bed) => (bed ? bed.split("^").filter(Boolean).join(" · ") : "No bed");
