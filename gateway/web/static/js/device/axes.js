// Scales and their ticks.

const TIME_STEPS_MIN = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];
// So that a wobble of one unit does not fill the chart.
const LEAST_RANGE = { spo2: 10, rso2: 20, signal_quality: 50, "%": 4, "/min": 20, "mm[Hg]": 40 };

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

export function valueAxis(series) {
  const values = series.flatMap((each) => each.points.flatMap((point) => point.slice(1, 4)));
  const numbers = values.filter((value) => value !== null);
  if (!numbers.length) return { low: 0, high: 1, ticks: [] };
  const least = numbers.reduce((a, b) => Math.min(a, b));
  const most = numbers.reduce((a, b) => Math.max(a, b));
  const isSaturation = series[0].metric === "spo2";
  const leastRange = LEAST_RANGE[series[0].metric] ?? LEAST_RANGE[series[0].unit] ?? 0.2;
  const range = Math.max(most - least, leastRange);
  const power = 10 ** Math.floor(Math.log10(range / 3));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= range / 4);
  const ceiling = series[0].unit === "%" && most <= 100 ? 100 : Infinity;
  const top = isSaturation ? 100 : Math.min(ceiling, (least + most + range) / 2);
  const bottom = Math.max(Math.min(least, top - range), least < 0 ? -Infinity : 0);
  const [low, high] = [Math.floor(bottom / step) * step, Math.ceil(top / step) * step];
  return { low, high, ticks: multiples(step, low, high).map((tick) => Number(tick.toPrecision(10))) };
}

/** On round local times, at most `most` of them. */
export function timeTicks(fromMs, untilMs, most) {
  const fits = (minutes) => (untilMs - fromMs) / (minutes * 60_000) <= most;
  const stepMs = (TIME_STEPS_MIN.find(fits) ?? TIME_STEPS_MIN.at(-1)) * 60_000;
  const shiftMs = new Date(untilMs).getTimezoneOffset() * 60_000;
  return multiples(stepMs, fromMs - shiftMs, untilMs - shiftMs).map((tick) => tick + shiftMs);
}
