import { address, devicePath, get } from "../core/api.js";
import { groupBy, h, keyedList, patch } from "../core/dom.js";
import { duration, isSamePatient, period, plural } from "../core/format.js";
import { gatewayTime, live, onTick } from "../core/live.js";
import { go, link } from "../core/router.js";
import { icon } from "../parts/icons.js";
import { loader } from "../parts/loader.js";
import { callout, empty, patientLabel, quiet, tabLinks } from "../parts/widgets.js";
import { chart, chartTitle } from "./chart.js";

const SPANS = new Map([["5m", 5], ["15m", 15], ["1h", 60], ["6h", 360], ["24h", 1440]]); // minutes
const DEFAULT_SPAN = "15m";
const POINTS = 300;

function patients({ patients: stays }, device) {
  const stay = (each) => h("li", patientLabel(each.patient), " ", quiet(period(each.from, each.until)));
  const warn = (title) => callout("warn", "person", h("strong", title), h("ul", stays.map(stay)));
  if (stays.length > 1) return warn("The patient changed in this span. A dashed upright line marks each change.");
  if (stays.length && device && !isSamePatient(stays[0].patient, device.association.patient)) {
    return warn("These readings are not recorded under the patient who is on the device now.");
  }
  return stays.map((each) => h("p.quiet", "Measured on: ", patientLabel(each.patient)));
}

function footnote(trend) {
  const left = [
    trend.not_live && `${plural(trend.not_live, "reading")} from a memory or a wrong device`,
    trend.damaged && plural(trend.damaged, "damaged record"),
  ].filter(Boolean);
  return [
    `${period(trend.from, trend.until)}. A point is the last reading of ${duration(trend.step)}, `,
    "shaded from the lowest to the highest. A ring marks a questionable value. Choose a point to trace it.",
    left.length > 0 && ` Left out: ${left.join(" and ")}.`,
  ];
}

export function trends(id, query, signal) {
  const span = SPANS.has(query.get("span")) ? query.get("span") : DEFAULT_SPAN;
  const spanMs = SPANS.get(span) * 60_000;
  const [who, charts, nothing, note] = [h("div"), h("div.charts"), h("div"), h("p.quiet")];
  const csv = h("a.button", { download: "" }, icon("download"), "Export CSV");
  const trace = (eventId, timeMs) =>
    go(["device", id, "trace"], { id: eventId, time: new Date(timeMs).toISOString() });
  const showCharts = keyedList(charts, ([title]) => title, () => chart(trace, signal));

  const fetch = () => {
    const from = new Date(gatewayTime() - spanMs).toISOString();
    return get(devicePath(id, "trend"), { from, points: POINTS });
  };
  let shown = null;
  const nameWhose = () => patch(who, shown && patients(shown, live.devices.get(id)));
  onTick(nameWhose, signal);
  const show = (trend) => {
    showCharts([...groupBy(trend.series, chartTitle)], trend);
    shown = trend;
    nameWhose();
    patch(note, footnote(trend));
    patch(nothing, !trend.series.length && empty("trace", "No readings in this span", "Try a longer one."));
    csv.href = address(devicePath(id, "history.csv"), { from: trend.from, until: trend.until });
  };
  const isHeld = () => !live.status; // which tells the gateway's time
  const loading = loader({ fetch, show, everyMs: Math.max(2000, spanMs / POINTS), isHeld }, signal);

  const choices = [...SPANS.keys()].map((name) => [
    link(["device", id, "trends"], { span: name }),
    name.replace("m", " min").replace("h", " h"),
    name === span,
  ]);
  const spans = h("nav.segments", { "aria-label": "Span" }, tabLinks(choices));
  return [h("div.toolbar", spans, csv), loading.element, who, charts, nothing, note];
}
