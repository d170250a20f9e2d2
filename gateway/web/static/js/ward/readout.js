// One device's live numbers, pleth, alarms and flags: in a bed's tile, and on the device's page.

import { h, keyedList, patch, setAttribute, setText } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { flagText, stateOf } from "../parts/states.js";
import { badge } from "../parts/widgets.js";
import { plethStrip } from "./pleth.js";
import { readingsOf } from "./readings.js";

const PRIORITIES = ["high", "medium", "low"];
const MARKS = { high: "!!! ", medium: "!! ", low: "" };
const UNSAID_FLAGS = ["demo", "not_current", "not_computed", "in_alarm"]; // each is shown another way

function number({ metric, isDerived }) {
  const [label, unit, text, extra, age] = ["label", "unit", "text", "extra", "age"].map((name) =>
    h(`span.${name}`),
  );
  const element = h(
    "div.number",
    { "data-metric": metric, "data-derived": isDerived },
    h("span.caption", label, " ", unit),
    h("span.figure", text, extra),
    h("span.foot", isDerived && h("span.derived", "derived"), age),
  );
  const draw = (reading) => {
    setText(label, reading.label);
    setText(unit, reading.unit);
    setText(text, reading.text || "– –");
    setText(extra, reading.extra + (reading.quality === "questionable" ? "?" : ""));
    setText(age, reading.age);
    setAttribute(element, "data-quality", reading.quality);
    setAttribute(element, "data-aged", reading.isAged);
    setAttribute(element, "data-in-alarm", reading.isInAlarm);
    setAttribute(element, "title", reading.about.filter(Boolean).join(" · "));
  };
  return { element, draw };
}

function remarks(device) {
  const rank = (alarm) => PRIORITIES.indexOf(alarm.priority);
  const alarms = [...device.alarms].sort((a, b) => rank(a) - rank(b)).map((alarm) => {
    const text = MARKS[alarm.priority] + alarm.text + (alarm.channel ? `, ch ${alarm.channel}` : "");
    return badge(alarm.priority === "low" ? "notice" : `alarm-${alarm.priority}`, "bell", text);
  });
  const flags = new Set(device.values?.flatMap((value) => value.flags));
  for (const said of [...UNSAID_FLAGS, ...device.alarms.map((a) => a.condition)]) flags.delete(said);
  return [alarms, [...flags].map((flag) => badge("flag", null, flagText(flag)))];
}

function why({ diagnosis, link, state, values }) {
  if (diagnosis) return sentence(diagnosis);
  if (state === "disconnected") return sentence(link.reason ?? "the link is down");
  if (values.length) return "";
  return state === "resting" ? "No measurement yet" : "No value yet";
}

export function readout() {
  const [large, small] = [h("div.numbers.large"), h("div.numbers.small")];
  const [reason, notes] = [h("p.reason"), h("div.remarks")];
  const showLarge = keyedList(large, (reading) => reading.key, number);
  const showSmall = keyedList(small, (reading) => reading.key, number);
  const pleth = plethStrip();
  const element = h("div.readout", large, pleth.element, reason, small, notes);
  let remarked = null;
  const draw = (device) => {
    const readings = readingsOf(device);
    showLarge(readings.large);
    showSmall(readings.small);
    pleth.draw(device);
    setAttribute(element, "data-state", stateOf(device));
    if (device === remarked) return;
    remarked = device;
    setText(reason, device.values ? why(device) : "");
    setAttribute(reason, "title", reason.textContent || null);
    patch(notes, remarks(device));
  };
  return { element, draw };
}
