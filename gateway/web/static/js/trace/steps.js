// One reading's way through the gateway: bytes, events, and each destination's message and answer.

import { h } from "../core/dom.js";
import { bedText, unit, words } from "../core/format.js";
import { link } from "../core/router.js";
import { flagText } from "../parts/states.js";
import { table } from "../parts/table.js";
import { badge, card, copyButton, deviceLink, facts, patientLabel, quiet, time } from "../parts/widgets.js";
import { FORMATS, codeBlock, messageBlocks, messageParts } from "./message.js";

const MOST_ESCAPED = 0.25; // of the bytes; more, and it is a binary protocol
const FATES = {
  delivered: ["good", "good", "Delivered"],
  waiting: ["plain", "waiting", "Waiting"],
  held: ["warn", "pause", "Held"],
  refused: ["bad", "warning", "Refused"],
  not_sent: ["plain", null, "Not sent"],
};

const fateBadge = ({ state }) => badge(...(FATES[state] ?? ["plain", null, words(state)]));
const step = (title, tools, ...content) => h("li", card(title, tools, h("div.body.stack", content)));

const fate = (outcome) =>
  facts([
    ["What happened", outcome.explanation],
    outcome.patient && ["Patient", patientLabel(outcome.patient)],
    outcome.answer && ["Receiver’s answer", h("code.answer", outcome.answer)],
    outcome.time && ["Answered", time(outcome.time)],
  ]);

function rawStep({ raw }) {
  if (!raw) return step("Raw bytes", null, quiet("None are kept: the gateway made this event itself, or has pruned them."));
  const isReadable = raw.text.split("\\x").length < raw.hex.split(" ").length * MOST_ESCAPED;
  const asText = isReadable && codeBlock("As text", { text: raw.text });
  return step("Raw bytes", null, asText, codeBlock("In hexadecimal", { text: raw.hex }));
}

function eventStep({ events, id }) {
  const value = (event) => {
    if (event.kind !== "reading") return quiet("—");
    return event.value === null ? quiet("No value") : h("strong", `${event.value} ${unit(event.unit)}`);
  };
  const summary = table({
    columns: [
      ["Id", (event) => h(event.id === id ? "mark.mono" : "span.mono", event.id)],
      ["What", (event) => [event.metric ?? event.condition ?? event.kind, event.channel && ` ${event.channel}`]],
      ["Value", value],
      ["Quality", (event) => event.quality],
      ["Origin", (event) => event.origin],
      ["Flags", (event) => event.flags?.map(flagText).join(", ")],
    ],
    key: (event) => event.id,
  });
  summary.show(events);
  const whole = h("details", h("summary", "As JSON"), codeBlock("Events", messageParts(events)));
  return step("Event", null, summary.element, whole);
}

function outputStep(output) {
  const title = [FORMATS[output.format], output.destination && quiet([" to ", h("bdi", output.destination)])];
  return step(title, fateBadge(output), fate(output), messageBlocks(output.message));
}

export function traceSteps(trace) {
  const address = new URL(link(["trace", trace.id]), location.href).href;
  const [first] = trace.events;
  const former = trace.former_destinations;
  const verdict = (each) => h("span.verdict", h("bdi", each.destination), fateBadge(each));
  const sent = [...trace.outputs, ...former].filter((each) => each.destination);
  return [
    card(
      ["Message ", h("span.mono", trace.message_id)],
      copyButton("Copy link", address),
      h("div.body", facts([
        ["Measured", time(trace.time)],
        ["Device", [deviceLink(trace.device), quiet(` · ${bedText(first.bed)}`)]],
        ["Patient", patientLabel(first.patient)],
        sent.length > 0 && ["Destinations", sent.map(verdict)],
      ])),
    ),
    h(
      "ol.steps",
      rawStep(trace),
      eventStep(trace),
      trace.outputs.map(outputStep),
      former.map((each) => step(`${each.destination}, no longer configured`, fateBadge(each), fate(each))),
    ),
    h("p.quiet", trace.note),
  ];
}
