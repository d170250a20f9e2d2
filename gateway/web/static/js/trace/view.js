import { devicePath, get } from "../core/api.js";
import { fill, h, patch } from "../core/dom.js";
import { isSamePatient, sentence } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { go, link } from "../core/router.js";
import { timeField } from "../parts/dialog.js";
import { loader } from "../parts/loader.js";
import { button, callout, empty, pageHead, searchBox } from "../parts/widgets.js";
import { traceSteps } from "./steps.js";

const NOT_FOUND = [404, 422];
const UNSETTLED = ["waiting", "held", "refused"];
const UNSETTLED_EVERY_MS = 2000;
const HINT = "Paste the id that the EHR team quotes: MSH-10, an Observation’s identifier or an MQTT id.";

/** Follows the message while a destination may still get it, and otherwise leaves the page alone. */
function traceOf(find, signal) {
  const element = h("div.stack");
  let [trace, drawn] = [null, null];
  const fetch = async () => {
    try {
      return await find(trace);
    } catch (error) {
      if (!NOT_FOUND.includes(error.status)) throw error;
      return { missing: error.message };
    }
  };
  const show = (found) => {
    const text = JSON.stringify(found);
    if (text === drawn) return;
    [trace, drawn] = [found.missing ? null : found, text];
    fill(element, trace ? traceSteps(trace) : empty("search", "Nothing found", `${sentence(found.missing)}.`));
  };
  const isHeld = () => drawn !== null && !trace?.outputs.some((output) => UNSETTLED.includes(output.state));
  const loading = loader({ fetch, show, everyMs: UNSETTLED_EVERY_MS, isHeld }, signal);
  const restart = () => {
    trace = null;
    loading.refresh();
  };
  return { elements: [loading.element, element], restart, shown: () => trace };
}

function finder(value) {
  const { input, element } = searchBox("Message or event id", { required: true, value });
  const onsubmit = (event) => {
    event.preventDefault();
    go(["trace", input.value.trim()]);
  };
  return h("form.tools", { onsubmit, role: "search" }, element, h("button.button.primary", "Find"));
}

export function traceView({ parts: [id] }, signal) {
  const head = pageHead("Trace", "One reading, from the device’s bytes to each receiver’s answer", finder(id));
  if (!id) return [head, h("div.card", empty("trace", "Find a message", HINT))];
  // A FHIR token begins with its system, whose slashes would break the path.
  const path = `trace/${encodeURIComponent(id.split("|").at(-1))}`;
  return [head, traceOf(() => get(path), signal).elements];
}

/** The page is headed by whoever is on the device now. */
function otherPatient(trace, device) {
  const isOther = trace && device && !isSamePatient(trace.events[0].patient, device.association.patient);
  return isOther && callout("warn", "person", h("strong", "This is not recorded under the patient who is on the device now."));
}

export function deviceTrace(device, query, signal) {
  const asked = { id: query.get("id"), time: query.get("time") };
  const find = (known) => get(devicePath(device, "trace"), known ? { id: known.id, time: known.time } : asked);
  const { elements, restart, shown } = traceOf(find, signal);
  const caution = h("div");
  onTick(() => patch(caution, otherPatient(shown(), live.devices.get(device))), signal);
  const when = timeField("At or before");
  const onsubmit = (event) => {
    event.preventDefault();
    if (when.read()) go(["device", device, "trace"], { time: when.read() });
  };
  const latest = query.size
    ? h("a.button", { href: link(["device", device, "trace"]) }, "Latest reading")
    : button("Latest reading", restart);
  const byTime = h("form.tools.inline", { onsubmit }, when.element, h("button.button", "Show"));
  return [h("div.toolbar", h("div.tools", latest, byTime), finder()), caution, elements];
}
