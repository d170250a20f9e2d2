// A message as text to read and to copy.

import { h } from "../core/dom.js";
import { copyButton } from "../parts/widgets.js";

const JSON_KEY = /^(\s*)("(?:[^"\\]|\\.)*")(:.*)$/s;

function jsonLine(line) {
  const [, indent, key, rest] = JSON_KEY.exec(line) ?? [];
  return key ? [indent, h("span.key", key), rest, "\n"] : [line, "\n"];
}

const segment = (line) => h("span.segment", h("span.key", line.slice(0, 3)), line.slice(3), "\n");

/** HL7 is copied with its own carriage returns. */
export function messageParts(message) {
  if (typeof message === "string") {
    return { text: message, lines: message.split("\r").filter(Boolean).map(segment) };
  }
  const text = JSON.stringify(message, null, 2);
  return { text, lines: text.split("\n").map(jsonLine) };
}

export const codeBlock = (label, { text, lines = text }) =>
  h(
    "div.code",
    h("div.code-head", h("span", label), copyButton("Copy", text)),
    h("pre", { tabindex: 0, role: "group", "aria-label": label }, lines),
  );

/** Bundles all begin alike, with their Device. */
function bundleLabel({ entry = [] }) {
  const observations = entry.filter(({ resource }) => resource.resourceType === "Observation");
  return ["Bundle", ...observations.map(({ resource }) => resource.code.text)].filter(Boolean).join(" · ");
}

/** HL7 is a string; FHIR is a list of Bundles, and MQTT one of publications. */
export function messageBlocks(message) {
  if (!message?.length) return h("p.quiet", "This format has no message for it.");
  if (typeof message === "string") return codeBlock("Message", messageParts(message));
  return message.map(({ topic, payload, qos, retain }, index) =>
    topic
      ? codeBlock(`${topic} · QoS ${qos}${retain ? " · retained" : ""}`, messageParts(payload))
      : codeBlock(bundleLabel(message[index]), messageParts(message[index])),
  );
}

export const FORMATS = { hl7v2: "HL7 v2", fhir: "FHIR R4", mqtt: "MQTT" };
