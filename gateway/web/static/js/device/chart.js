// One chart, with its legend, and a cursor for the pointer and the arrow keys.

import { fill, h, patch, setAttribute, svg } from "../core/dom.js";
import { clock, unit, zone } from "../core/format.js";
import { quiet } from "../parts/widgets.js";
import { HEIGHT, look, plot } from "./plot.js";

const REACH = 40; // pixels from a point, so that the middle of a gap names no value
const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -20, PageDown: 20, Home: -1e9, End: 1e9 };

export function chartTitle({ metric, label }) {
  if (metric.startsWith("nibp_")) return "Blood pressure";
  return metric.startsWith("delta_") ? "Change in haemoglobin" : label;
}

function seriesName(series) {
  const parts = [
    chartTitle(series) !== series.label && series.label,
    series.channel && `channel ${series.channel}`,
    series.metric === "pulse_rate" && series.module === "nibp" && "cuff",
    series.origin === "derived" ? `derived (${series.method})` : "device",
  ];
  return parts.filter(Boolean).join(", ");
}

const legend = (all) =>
  all.map((series) => {
    const mark = series.continuous ? svg("path.line", { d: "M0 5h22" }) : svg("circle.dot", { cx: 11, cy: 5, r: 3 });
    return h("li", svg("svg.series", { ...look(series, all), viewBox: "0 0 22 10" }, mark), seriesName(series));
  });

const describe = ({ value, series, quality, time }) => [
  h("strong", `${value} ${unit(series.unit)}`),
  quality !== "good" && ` ${quality}`,
  ` · ${seriesName(series)} · ${clock(time)} ${zone(time)}`,
];

export function chart(openTrace, signal) {
  const [heading, key, drawing] = [h("h2"), h("ul.legend"), svg("g")];
  const cursor = svg("circle.cursor", { r: 5, visibility: "hidden" });
  const tip = h("div.tip", { "aria-live": "polite" });
  const canvas = svg("svg.plot", { height: HEIGHT, tabindex: 0, role: "application" }, drawing, cursor);
  const element = h("section.card.chart", h("header", heading, key), canvas, tip);
  let [data, points, chosen] = [null, [], null];

  const choose = (point) => {
    chosen = point ?? null;
    setAttribute(cursor, "visibility", chosen ? "visible" : "hidden");
    setAttribute(cursor, "cx", chosen?.x);
    setAttribute(cursor, "cy", chosen?.y);
    patch(tip, chosen && describe(chosen));
  };
  const aim = (event) => {
    const box = canvas.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const distance = (point) => Math.hypot(point.x - x, (point.y - y) / 4);
    const near = points.filter((point) => Math.abs(point.x - x) <= REACH);
    choose(near.sort((a, b) => distance(a) - distance(b))[0]);
  };
  const open = () => chosen && openTrace(chosen.id, chosen.time);
  const redraw = () => {
    if (!data || !element.clientWidth) return;
    const plotted = plot(...data, element.clientWidth);
    fill(drawing, plotted.children);
    points = plotted.points;
    choose(chosen && points.find((point) => point.id === chosen.id));
  };

  canvas.addEventListener("pointermove", aim);
  canvas.addEventListener("pointerleave", () => choose(null));
  canvas.addEventListener("blur", () => choose(null));
  canvas.addEventListener("click", (event) => {
    aim(event);
    open();
  });
  canvas.addEventListener("keydown", (event) => {
    if (event.key === "Enter") open();
    if (!(event.key in KEY_STEPS)) return;
    event.preventDefault();
    const index = (chosen ? points.indexOf(chosen) : points.length) + KEY_STEPS[event.key];
    choose(points[Math.max(0, Math.min(points.length - 1, index))]);
  });
  const resizing = new ResizeObserver(redraw);
  resizing.observe(element);
  signal.addEventListener("abort", () => resizing.disconnect());

  const draw = ([title, series], trend) => {
    data = [series, trend];
    element.dataset.metric = series[0].metric;
    setAttribute(canvas, "aria-label", `${title}. Arrow keys choose a point, and Enter traces it.`);
    patch(heading, `${title} `, quiet(unit(series[0].unit)));
    patch(key, legend(series));
    redraw();
  };
  return { element, draw };
}
