import { h } from "../core/dom.js";
import { bedText, naturally } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { table } from "../parts/table.js";
import { badge, card, deviceLink, empty, quiet, searchBox, time } from "../parts/widgets.js";
import { matcher } from "../ward/beds.js";
import { associate, disassociate, followBed } from "./binding.js";
import { ORIGINS, claimed } from "./naming.js";

const REDRAW_MS = 500;

const isFree = ({ origin }) => origin !== "config";
const hasStart = ({ since }) => since && Date.parse(since) > 0;

const associationTable = (patientTitle, whenEmpty) =>
  table({
    columns: [
      ["Bed", ({ bed }) => (bed ? h("span.unbroken", bedText(bed)) : quiet("No bed"))],
      ["Device", ({ device }) => deviceLink(device)],
      [patientTitle, claimed],
      ["Said by", ({ origin }) => ORIGINS[origin] ?? quiet("—")],
      ["Since", (each) => (hasStart(each) ? time(each.since) : quiet("—"))],
    ],
    key: ({ device }) => device,
    actions: [
      { label: "Associate", run: associate, when: isFree },
      { label: "Disassociate", run: disassociate, when: (a) => isFree(a) && a.state !== "none" },
      { label: "Follow the bed", run: followBed, when: (a) => isFree(a) && a.bed && a.origin !== "adt" },
    ],
    whenEmpty,
  });

export function associations(signal) {
  const conflicts = associationTable("Claimed for");
  const all = associationTable("Patient", empty("search", "No device matches"));
  const search = searchBox("Filter by bed, device or patient", { oninput: () => draw() });
  const disputed = card("Conflicts", badge("bad", "pause", "No patient until this is settled"), conflicts.element);
  let [drawn, drawnAt] = [null, -Infinity];

  const draw = () => {
    const devices = [...live.devices.values()];
    const state = JSON.stringify([search.input.value, devices.map((device) => device.association)]);
    drawnAt = performance.now();
    if (state === drawn) return;
    drawn = state;
    devices.sort((a, b) => naturally(a.bed ?? "", b.bed ?? "") || naturally(a.id, b.id));
    const inConflict = devices.map((device) => device.association).filter((a) => a.state === "conflict");
    conflicts.show(inConflict);
    disputed.hidden = !inConflict.length;
    const listed = devices.filter(matcher(search.input.value)).map((device) => device.association);
    all.show(listed.filter((each) => each.state !== "conflict"));
  };
  onTick(() => performance.now() - drawnAt >= REDRAW_MS && draw(), signal);
  return [disputed, card("Associations", search.element, all.element)];
}
