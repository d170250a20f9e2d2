import { h, patch, setAttribute } from "../core/dom.js";
import { isLive, uptime } from "../core/live.js";
import { link } from "../core/router.js";
import { STATES, stateBadge, stateOf } from "../parts/states.js";
import { badge, patientLabel } from "../parts/widgets.js";
import { PROBLEMS, devicesOf, isStranger, whose } from "./beds.js";
import { readout } from "./readout.js";

const REDRAW_S = 1; // with no news only the ages change, and they are in whole seconds

export function whoseLabel(device) {
  const { state, patient } = device.association;
  if (isStranger(device)) return badge("bad", "person", "Patient not known");
  return state === "conflict" ? badge("bad", "person", "Patient in conflict") : patientLabel(patient);
}

function panel(id) {
  const [state, patient] = [h("span.state"), h("div.whose")];
  const name = h("a", { href: link(["device", id]) }, id);
  const element = h("section.panel", { "data-device": id }, h("header", name, state), patient);
  let numbers = null; // built when first seen
  const draw = (device, namesPatient) => {
    if (!numbers) element.append((numbers = readout()).element);
    if (element.dataset.state !== stateOf(device)) {
      element.dataset.state = stateOf(device);
      patch(state, stateBadge(stateOf(device)));
    }
    setAttribute(name, "title", device.description);
    patch(patient, namesPatient && whoseLabel(device));
    numbers.draw(device);
  };
  return { element, draw };
}

/** A tile out of sight is asleep: it is not drawn, and what it last showed is hidden. */
export function tile(bed) {
  const patient = h("div.whose");
  const panels = bed.ids.map(panel);
  const head = h("header", h("h2", bed.title), patient);
  const element = h("article.tile.asleep", head, panels.map((each) => each.element));
  let drawn = null;
  const draw = () => {
    const devices = devicesOf(bed);
    const isSame = drawn?.devices.every((device, index) => device === devices[index]);
    if (isSame && isLive() && uptime() - drawn.atS < REDRAW_S) return;
    const states = devices.map(stateOf);
    const isAgreed = new Set(devices.map(whose)).size === 1;
    const mixed = () => badge("warn", "person", "Patient differs by device");
    patch(patient, isAgreed ? whoseLabel(devices[0]) : mixed());
    panels.forEach((each, index) => each.draw(devices[index], !isAgreed));
    setAttribute(element, "data-unfilled", devices.some((device) => !device.values));
    setAttribute(element, "data-worst", Object.keys(STATES).find((state) => states.includes(state)));
    setAttribute(element, "data-alarm", devices.some(PROBLEMS.alarm));
    setAttribute(element, "data-doubt", devices.some((each) => PROBLEMS.conflict(each) || isStranger(each)));
    element.classList.remove("asleep");
    drawn = isLive() ? { devices, atS: uptime() } : null;
  };
  const sleep = () => {
    drawn = null;
    element.classList.add("asleep");
  };
  return { element, ids: bed.ids, draw, sleep };
}
