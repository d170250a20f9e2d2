// The six sets of ISO 80601-2-61 Annex HH, with where each fact came from.

import { devicePath, get } from "../core/api.js";
import { h } from "../core/dom.js";
import { unit, words } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { loader } from "../parts/loader.js";
import { flagText } from "../parts/states.js";
import { table } from "../parts/table.js";
import { badge, card, empty, quiet } from "../parts/widgets.js";
import { ageText, isCurrent } from "../ward/readings.js";

const FACT_SETS = ["identification", "settings", "configuration", "specification", "service"];
const ORIGINS = { device: "Device", derived: "Derived", profile: "Profile", site: "Site" };
const LEGEND =
  "Device: it said so itself. Profile: from what is known of the model. " +
  "Site: from this gateway’s configuration. Derived: worked out by the gateway.";

const named = ({ label, channel }) => (channel ? `${label}, channel ${channel}` : label);
const origin = (fact) =>
  fact.origin ? badge(`origin-${fact.origin}`, null, ORIGINS[fact.origin] ?? fact.origin) : quiet("—");

function factValue(fact) {
  const { value } = fact;
  if (value === null || value === "unknown") return h("em.quiet", "Unknown");
  if (!Array.isArray(value)) return `${value} ${unit(fact.unit)}`.trim();
  if (typeof value[0] === "number") return `${value.join(" to ")} ${unit(fact.unit)}`;
  return value.map(flagText).join(", ") || "None";
}

function parameterValue(value) {
  if (!value.current) return badge("stale", "clock", "Not current");
  if (value.value === null) return h("em.quiet", "No value");
  const doubt = value.quality !== "good" && [" ", badge("warn", "warning", words(value.quality))];
  return [`${value.text} ${unit(value.unit)}`, doubt, quiet(` · ${value.ago}`)];
}

const setTable = (valueOf, key) =>
  table({
    columns: [["Fact", named], ["Value", valueOf], ["Origin", origin]],
    key,
    whenEmpty: empty("info", "Nothing is known yet"),
  });

export function sets(id, _, signal) {
  const parameters = setTable(parameterValue, (v) => [v.module, v.metric, v.channel, v.origin].join());
  const tables = FACT_SETS.map(() => setTable(factValue, (fact) => [fact.name, fact.channel].join()));
  const loading = loader({
    fetch: () => get(devicePath(id, "sets")),
    show: (found) => tables.forEach((each, index) => each.show(found[FACT_SETS[index]])),
    everyMs: 3000,
  }, signal);
  onTick(() => {
    const device = live.devices.get(id);
    const asOfNow = (value) => ({ ...value, current: isCurrent(device, value), ago: ageText(device, value, true) });
    parameters.show(device?.values?.map(asOfNow) ?? []);
  }, signal);
  const cards = tables.map((each, index) => card(words(FACT_SETS[index]), null, each.element));
  return [
    loading.element,
    h("div.sets", card("Parameters", null, parameters.element), cards),
    h("p.quiet", LEGEND),
  ];
}
