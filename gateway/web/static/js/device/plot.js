// Draws series as SVG. A line ends at every gap, and single measurements are never joined.

import { svg } from "../core/dom.js";
import { clock } from "../core/format.js";
import { timeTicks, valueAxis } from "./axes.js";

export const HEIGHT = 170;
const MARGIN = { left: 44, right: 16, top: 10, bottom: 24 };
const TICK_ROOM = 70;

const toPoint = ([time, value, low, high, quality, id]) => ({ time, value, low, high, quality, id });

/** A derived series keeps the colour of the device's own, and is dashed. */
export function look(series, all) {
  const names = [...new Set(all.map((each) => [each.module, each.metric, each.channel].join()))];
  const shade = names.indexOf([series.module, series.metric, series.channel].join()) % 4;
  return { "data-shade": shade, "data-derived": series.origin === "derived" };
}

function runs(points, isContinuous) {
  const found = [[]];
  for (const point of points) {
    if (point.value !== null) found.at(-1).push(point);
    if (point.value === null || !isContinuous) found.push([]);
  }
  return found.filter((run) => run.length);
}

function marks(series, x, y) {
  const points = series.points.map(toPoint);
  const at = (field) => (point) => `${x(point.time)} ${y(point[field])}`;
  const dot = (kind, r) => (point) => svg(`circle.${kind}`, { cx: x(point.time), cy: y(point.value), r });
  const parts = runs(points, series.continuous);
  const lines = parts.filter((run) => run.length > 1);
  const band = (run) => `M${[...run.map(at("high")), ...run.map(at("low")).reverse()].join("L")}Z`;
  const reach = (point) => `M${at("low")(point)}L${at("high")(point)}`;
  const alone = parts.filter((run) => run.length === 1).flat();
  return [
    svg("path.band", { d: lines.map(band).join("") + alone.map(reach).join("") }),
    svg("path.line", { d: lines.map((run) => `M${run.map(at("value")).join("L")}`).join("") }),
    alone.map(dot("dot", series.continuous ? 2 : 3)),
    points.filter((point) => point.value !== null && point.quality !== "good").map(dot("doubt", 3)),
  ];
}

/** Gives the SVG's children, and each point that has a number, with its place, in order of time. */
export function plot(allSeries, trend, width) {
  const [fromMs, untilMs] = [Date.parse(trend.from), Date.parse(trend.until)];
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, HEIGHT - MARGIN.bottom];
  const { low, high, ticks } = valueAxis(allSeries);
  const between = (start, end, share) => Math.round(10 * (start + (end - start) * share)) / 10;
  const x = (time) => between(left, right, (time - fromMs) / (untilMs - fromMs));
  const y = (value) => between(bottom, top, (value - low) / (high - low));

  const level = (tick) => [
    svg("path.rule", { d: `M${left} ${y(tick)}H${right}` }),
    svg("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, String(tick)),
  ];
  const hour = (tick) => [
    svg("path.rule", { d: `M${x(tick)} ${bottom}v4` }),
    svg("text", { x: x(tick), y: HEIGHT - 6, "text-anchor": "middle" }, clock(tick).slice(0, 5)),
  ];
  const change = (stay) => svg("path.patient-change", { d: `M${x(Date.parse(stay.from))} 0V${bottom}` });
  const placed = (series) =>
    series.points
      .map(toPoint)
      .filter((point) => point.value !== null)
      .map((point) => ({ ...point, series, x: x(point.time), y: y(point.value) }));
  return {
    children: [
      ticks.map(level),
      timeTicks(fromMs, untilMs, (right - left) / TICK_ROOM).map(hour),
      allSeries.map((series) => svg("g.series", look(series, allSeries), marks(series, x, y))),
      trend.patients.slice(1).map(change),
    ],
    points: allSeries.flatMap(placed).sort((a, b) => a.time - b.time),
  };
}
