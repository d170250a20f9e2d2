import { h, patch } from "../core/dom.js";
import { bytes, duration, sentence, words } from "../core/format.js";
import { gatewayTime, isLive, live, onTick } from "../core/live.js";
import { stateOf } from "../parts/states.js";
import { callout, card, facts, stat, time } from "../parts/widgets.js";

function verdict(device) {
  const [{ link }, state] = [device, stateOf(device)];
  if (!isLive()) return callout("plain", "unknown", "The state of the link is not known from here.");
  if (link.diagnosis) return callout("warn", "warning", sentence(link.diagnosis));
  if (link.state === "down") {
    const reason = `The link is down${link.reason ? `: ${link.reason}` : ""}.`;
    return state === "disconnected"
      ? callout("bad", "unplugged", `${reason} The gateway keeps trying.`)
      : callout("plain", "pause", `${reason} This device may be away between measurements.`);
  }
  if (link.state === "opening") return callout("plain", "waiting", "The link is being opened.");
  if (state === "not_current") {
    return callout("stale", "clock", "The link is open, but no new valid value has come for over 30 s.");
  }
  if (state === "stopped") return callout("stale", "waiting", "The link is open, but values have stopped coming.");
  if (!link.received_bytes) return callout("plain", "waiting", "The link is open, and nothing has come yet.");
  return callout("good", "good", "The link is open, and the gateway finds nothing wrong with it.");
}

function figures({ link }) {
  const share = link.received_bytes ? (100 * link.discarded_bytes) / link.received_bytes : 0;
  const period = link.update_period === null ? "Unknown" : `${link.update_period.toFixed(2)} s`;
  const lasted = link.since && duration((gatewayTime() - Date.parse(link.since)) / 1000);
  return [
    stat("Link", words(link.state), lasted && `for ${lasted}`),
    stat("Update period", period, "measured between valid values"),
    stat("Received", bytes(link.received_bytes), "since the gateway started"),
    stat("Discarded", bytes(link.discarded_bytes), `${share.toFixed(1)} % gave no value`),
  ];
}

export function linkHealth(id, _, signal) {
  const [said, stats, details] = [h("div"), h("div.stats"), h("div")];
  const element = card("Link health", null, h("div.body.stack", said, stats, details));
  onTick(() => {
    const device = live.devices.get(id);
    element.hidden = !device?.link;
    if (element.hidden) return;
    patch(said, verdict(device));
    patch(stats, figures(device));
    patch(details, facts([
      ["Address", h("code", device.link.address)],
      ["Profile", h("code", device.profile)],
      ["Last change", time(device.link.since)],
    ]));
  }, signal);
  return element;
}
