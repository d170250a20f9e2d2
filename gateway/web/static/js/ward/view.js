import { h, patch, setAttribute, setText } from "../core/dom.js";
import { count, plural } from "../core/format.js";
import { isLive, live, onTick } from "../core/live.js";
import { icon } from "../parts/icons.js";
import { STATES } from "../parts/states.js";
import { empty, pageHead, searchBox } from "../parts/widgets.js";
import { PROBLEMS, devicesOf, gatherBeds, hasProblem, matcher, problemsFirst } from "./beds.js";
import { tileGrid } from "./grid.js";

const SORT_EVERY_MS = 500;
const stateChip = (state) => ({ ...STATES[state], test: (device) => device.state === state });
const CHIPS = [
  { word: "All", test: () => true },
  { word: "Any problem", test: hasProblem },
  { word: "Alarm", icon: "bell", tone: "warn", test: PROBLEMS.alarm },
  ...["disconnected", "not_current", "inadequate"].map(stateChip),
  { ...STATES.good, test: (device) => device.state === "good" && !device.diagnosis },
];

// Kept while the page is open, so that coming back from a device finds the ward as it was left.
const choice = { search: "", chip: CHIPS[0], isProblemsFirst: true };

function chipButton(chip, choose) {
  const tally = h("b");
  const attributes = { type: "button", "data-tone": chip.tone, onclick: () => choose({ chip }) };
  const element = h("button.chip", attributes, chip.icon && icon(chip.icon), chip.word, " ", tally);
  const draw = (devices) => {
    const number = devices.filter(chip.test).length;
    setText(tally, isLive() ? count(number) : "?");
    setAttribute(element, "data-none", !number);
    setAttribute(element, "aria-pressed", String(chip === choice.chip));
  };
  return { element, draw };
}

function nothingToShow() {
  if (live.devices.size) return empty("search", "No device matches", "Try another filter.");
  return empty("ward", "No devices yet", "Add a [[device]] to the configuration, and reload it.");
}

export function wardView(_, signal) {
  const grid = tileGrid(signal);
  const [summary, nothing] = [h("span"), h("div")];
  const held = h("span.quiet.held", { hidden: true }, icon("pause"), "Order held while you point");
  let [beds, roster, sortedAt] = [[], null, 0];

  const sort = (isForced) => {
    const devices = [...live.devices.values()];
    const matches = matcher(choice.search);
    const isWanted = (device) => choice.chip.test(device) && matches(device);
    const chosen = beds.filter((bed) => devicesOf(bed).some(isWanted));
    const wanted = choice.isProblemsFirst ? problemsFirst(chosen) : chosen;
    held.hidden = isForced || !grid.isHeld() || grid.isShowing(wanted);
    if (held.hidden) {
      grid.show(wanted);
      patch(nothing, !wanted.length && nothingToShow());
    }
    const bedCount = new Set(devices.map((device) => device.bed).filter(Boolean)).size;
    setText(summary, `${plural(devices.length, "device")} at ${plural(bedCount, "bed")}`);
    sortedAt = performance.now();
  };
  const drawChips = () => {
    const devices = [...live.devices.values()];
    chips.forEach((chip) => chip.draw(devices));
  };
  const choose = (change) => {
    Object.assign(choice, change);
    sort(true);
    drawChips();
  };

  const chips = CHIPS.map((chip) => chipButton(chip, choose));
  const search = searchBox("Filter by bed, device or patient", {
    value: choice.search,
    oninput: (event) => choose({ search: event.target.value }),
  });
  const order = h("input", {
    type: "checkbox",
    checked: choice.isProblemsFirst,
    onchange: (event) => choose({ isProblemsFirst: event.target.checked }),
  });

  onTick(() => {
    if (roster !== live.roster) {
      roster = live.roster;
      grid.setBeds((beds = gatherBeds()));
      sort(true);
    } else if (performance.now() - sortedAt >= SORT_EVERY_MS) sort(false);
    drawChips();
    grid.draw();
  }, signal);

  const filters = { role: "group", "aria-label": "Show devices by state" };
  return [
    pageHead("Ward", [summary, held], h("div.tools.apart", h("label.switch", order, "Problems first"), search.element)),
    h("div.chips", filters, chips.map((chip) => chip.element)),
    grid.element,
    nothing,
  ];
}
