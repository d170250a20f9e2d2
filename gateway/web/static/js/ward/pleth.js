import { h, setAttribute, setText, svg } from "../core/dom.js";
import { duration } from "../core/format.js";
import { ageNow } from "./readings.js";

const WINDOW_S = 5;
const WIDTH = 500;
const LATE_S = 3; // blocks come once a second

function outline({ samples, sample_rate: rate }) {
  const step = WIDTH / WINDOW_S / rate;
  const place = (index) => (WIDTH - (samples.length - 1 - index) * step).toFixed(1);
  const point = (sample, index) =>
    sample === null ? "" : `${samples[index - 1] == null ? "M" : "L"}${place(index)} ${100 - sample}`;
  return samples.map(point).join("");
}

/** Once a device has shown a pleth its room is kept, so that the tile does not change size. */
export function plethStrip() {
  const path = svg("path");
  const frame = { viewBox: `0 -6 ${WIDTH} 112`, preserveAspectRatio: "none", "aria-hidden": "true" };
  const caption = h("span");
  const element = h("div.pleth", { hidden: true }, svg("svg", frame, path), caption);
  let drawn = null;
  const draw = (device) => {
    const age = device.pleth && ageNow(device, device.pleth.age);
    const pleth = device.pleth && age <= LATE_S ? device.pleth : null;
    if (device.pleth) element.hidden = false;
    if (pleth !== drawn) setAttribute(path, "d", pleth && outline(pleth));
    drawn = pleth;
    setAttribute(element, "data-quality", pleth?.quality ?? "none");
    if (pleth) setText(caption, pleth.quality === "good" ? "Pleth" : `Pleth, ${pleth.quality}`);
    else setText(caption, device.pleth ? `No pleth for ${duration(age)}` : "No pleth");
  };
  return { element, draw };
}
