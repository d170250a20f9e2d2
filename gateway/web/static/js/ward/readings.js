// A device's latest values as things to show: a blood pressure is one, and an old value has no number.

import { groupBy } from "../core/dom.js";
import { duration, unit } from "../core/format.js";
import { uptime } from "../core/live.js";

const CURRENT_FOR_S = 30; // the gateway's own rule, which must hold here when it is out of reach
const LATE_S = 10; // a stream that has stopped, and is current for a little longer
const DERIVED_LATE_S = 20; // these come up to 10 s apart
const AGED_S = 15 * 60; // a single result
const QUALITIES = ["invalid", "questionable", "good"];
const PRESSURES = ["nibp_systolic", "nibp_diastolic", "nibp_mean"];
const SHORT_LABELS = {
  spo2: "SpO₂",
  pulse_rate: "Pulse",
  perfusion_index: "PI",
  signal_quality: "Signal",
  pulse_amplitude: "Amplitude",
  ratio: "Ratio",
  cuff_pressure: "Cuff",
  rso2: "rSO₂",
  delta_hbo2: "ΔHbO₂",
  delta_hb: "ΔHb",
  delta_thb: "ΔtHb",
  thi: "THI",
  hemoglobin_index: "HbI",
  rso2_fall: "rSO₂ fall",
  rso2_area: "rSO₂ area",
};
const LEADING = new Set(["spo2", "pulse_rate", "perfusion_index", "nibp", "rso2"]);

export const ageNow = (device, age) => age + Math.max(0, uptime() - device.as_of);

export const isCurrent = (device, value) =>
  value.current && !(value.continuous && ageNow(device, value.age) > CURRENT_FOR_S);

const family = (value) => (PRESSURES.includes(value.metric) ? "nibp" : value.metric);

function pressureText(values) {
  const [high, low, mean] = PRESSURES.map((metric) => values.find((v) => v.metric === metric)?.text);
  if (!high && !low && !mean) return { text: "", extra: "" };
  return { text: `${high || "–"}/${low || "–"}`, extra: mean ? `(${mean})` : "" };
}

/** Always the age of a number: that of a dash would make a silent device look recent. */
export function ageText(device, { number_age: age }, hasNumber) {
  if (age === null) return "no value";
  return `${hasNumber ? "" : "last "}${duration(ageNow(device, age))} ago`;
}

function isAged(device, value) {
  const age = ageNow(device, value.age);
  if (!value.continuous) return age > AGED_S;
  return age > (value.origin === "device" ? LATE_S : DERIVED_LATE_S);
}

/** Its stream has stopped, though the last values are current for a little longer. */
export function hasStopped(device) {
  const main = device.values?.filter((v) => v.continuous && LEADING.has(v.metric) && !v.supplementary);
  return device.link?.state === "down" || (main?.length > 0 && main.every((v) => isAged(device, v)));
}

function reading(device, key, members) {
  // A mean left over from an earlier inflation is not part of this result.
  const newest = members.reduce((a, b) => (b.age < a.age ? b : a));
  const values = members.filter((value) => value.group === newest.group);
  const metric = family(newest);
  const isShown = isCurrent(device, newest);
  const numbered = values.filter((value) => value.value !== null);
  const { text, extra } = metric === "nibp" ? pressureText(numbered) : { text: numbered[0]?.text };
  const worst = QUALITIES.find((quality) => numbered.some((value) => value.quality === quality));
  const name = metric === "nibp" ? "NIBP" : (SHORT_LABELS[metric] ?? newest.label);
  const isCuffPulse = metric === "pulse_rate" && newest.module === "nibp";
  return {
    key,
    metric,
    age: ageText(device, numbered[0] ?? newest, isShown && numbered.length > 0),
    label: [isCuffPulse ? "Cuff pulse" : name, newest.channel && `ch ${newest.channel}`].join(" ").trim(),
    about: [metric === "nibp" ? "Blood pressure" : newest.label, newest.site, newest.method],
    unit: unit(newest.unit),
    text: (isShown && text) || "",
    extra: (isShown && extra) || "",
    quality: isShown ? (worst ?? "invalid") : "not_current",
    isAged: isShown && numbered.length > 0 && isAged(device, newest),
    isInAlarm: isShown && numbered.some((value) => value.flags.includes("in_alarm")),
    isDerived: newest.origin === "derived",
    isLeading: LEADING.has(metric) && !newest.supplementary,
  };
}

export function readingsOf(device) {
  const keyOf = (value) => [value.module, family(value), value.channel, value.origin].join();
  const all = [...groupBy(device.values ?? [], keyOf)].map(([key, values]) => reading(device, key, values));
  all.sort((a, b) => (b.metric === "nibp") - (a.metric === "nibp"));
  const hasLeading = all.some((each) => each.isLeading);
  const isLarge = (each) => each.isLeading || !hasLeading;
  return { large: all.filter(isLarge), small: all.filter((each) => !isLarge(each)) };
}
