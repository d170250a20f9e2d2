import { h, patch } from "../core/dom.js";
import { bedText } from "../core/format.js";
import { follow, live, onTick } from "../core/live.js";
import { link } from "../core/router.js";
import { stateBadge, stateOf } from "../parts/states.js";
import { callout, pageHead, tabLinks } from "../parts/widgets.js";
import { deviceTrace } from "../trace/view.js";
import { readout } from "../ward/readout.js";
import { whoseLabel } from "../ward/tile.js";
import { linkHealth } from "./link.js";
import { sets } from "./sets.js";
import { trends } from "./trends.js";

const TABS = [
  ["trends", "Trends", trends],
  ["sets", "Annex HH sets", sets],
  ["link", "Link", linkHealth],
  ["trace", "Trace", deviceTrace],
];

export function deviceView({ parts: [id = "", tabName], query }, signal) {
  const [current, , tab] = TABS.find(([name]) => name === tabName) ?? TABS[0];
  const [about, state, patient] = [h("span"), h("span.state"), h("div.whose")];
  const numbers = readout();
  const now = h("section.card.now", { "aria-label": "Now" }, h("header", h("div.tools", h("span.eyebrow", "Now"), patient), state), numbers.element);
  const gone = callout("plain", "info", "This device is not in the configuration.");
  follow(() => [id], signal);
  onTick(() => {
    const device = live.devices.get(id);
    [now.hidden, gone.hidden] = [!device, Boolean(device)];
    if (!device) return;
    patch(about, `${bedText(device.bed)} — ${device.description}`);
    patch(state, stateBadge(stateOf(device)));
    patch(patient, whoseLabel(device));
    numbers.draw(device);
  }, signal);
  const links = TABS.map(([name, label]) => [link(["device", id, name]), label, name === current]);
  return [
    pageHead(id, about),
    gone,
    now,
    h("nav.tabs", { "aria-label": "About this device" }, tabLinks(links)),
    tab(id, query, signal),
  ];
}
