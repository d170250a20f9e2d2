// The one stream of this tab, and whether what it last said can still be believed.

import { address, apiEvents, get } from "./api.js";
import { checkSession } from "./session.js";

const SILENCE_MS = 2500; // the gateway speaks three times a second
const FIRST_FRAME_MS = 6000;
const STATUS_LASTS_S = 10; // it comes each second, unless the journal is slow
const RETRY_MS = 1000;
const WATCH_MS = 200;
const REOPEN_MS = 300; // at most this often, while someone scrolls
const KEPT_IN_FULL = 24; // so that going back to a device finds its values there
const CLOCK_DRIFT = 0.001; // more than two crystals differ by

export const live = {
  connection: "connecting", // or live, lost, signed-out, paused
  heardAt: null, // wall time of the last frame
  devices: new Map(), // only those that a view follows have values
  roster: 0, // rises when devices come, go or change bed
  status: null,
  flags: null,
};

// Both, since the monotonic one may stand still while a laptop sleeps.
const clocks = () => ({ monotonic: performance.now(), wall: Date.now() });

const listeners = new Set();
const followers = new Set();
let inFull = [];
let opened = null;
let source = null;
let isOpening = false;
let attempt = 0;
let retry = null;
let heard = clocks();
let startedMs = null; // the gateway's start, on this page's monotonic clock
let foundAtS = null; // the gateway's uptime when it was last found
let hasStatus = false; // since then
let skewMs = 0; // the gateway's clock less this computer's

export const isLive = () => live.connection === "live";

/** The gateway's uptime now, in seconds. Time that this computer slept through counts. */
export const uptime = () => (heard.monotonic + sinceMs(heard) - startedMs) / 1000;

/** Whether `live.status` is of now. An older one is kept, to be shown greyed out. */
export const isCounted = () => isLive() && hasStatus && uptime() - live.status.uptime <= STATUS_LASTS_S;

export const isCountOverdue = () => isLive() && !isCounted() && uptime() - foundAtS > STATUS_LASTS_S;

/** The gateway's time now, in milliseconds, since this computer's may be wrong. */
export const gatewayTime = () => Date.now() + skewMs;

/** Asks for the values of the devices whose ids `wanted()` gives, until the signal. */
export function follow(wanted, signal) {
  followers.add(wanted);
  signal.addEventListener("abort", () => followers.delete(wanted));
  queueMicrotask(widen);
}

/** Opens the stream anew if a view wants values that it does not bring. */
export function widen() {
  if (!isLive() || sinceMs(opened) < REOPEN_MS || isOpening) return;
  const wanted = new Set([...followers].flatMap((each) => each()));
  if ([...wanted].every((id) => inFull.includes(id))) return;
  inFull = [...new Set([...wanted, ...inFull])].slice(0, Math.max(wanted.size, KEPT_IN_FULL));
  open();
}

/** Calls now, and about three times a second, connected or not. */
export function onTick(listener, signal) {
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
  listener();
}

function tick() {
  document.body.dataset.connection = live.connection;
  document.body.toggleAttribute("data-uncounted", !isCounted());
  for (const listener of listeners) {
    try {
      listener();
    } catch (error) {
      // A view that failed to draw may be showing old numbers.
      document.body.dataset.connection = "broken";
      reportError(error);
    }
  }
}

const sinceMs = (then) => Math.max(performance.now() - then.monotonic, Date.now() - then.wall);
const isSilent = () => (isLive() ? sinceMs(heard) > SILENCE_MS : sinceMs(opened) > FIRST_FRAME_MS);

function drop(connection) {
  source?.close();
  source = null;
  hasStatus = false;
  attempt += 1;
  clearTimeout(retry);
  if (connection !== "paused") retry = setTimeout(connect, RETRY_MS);
  live.connection = connection;
  tick();
}

/** False for a frame that sat in a buffer: it is no news, however recently it arrived. */
function keepTime(frame) {
  const now = clocks();
  const impliedMs = now.monotonic - frame.uptime * 1000;
  const allowedMs = startedMs + (now.monotonic - heard.monotonic) * CLOCK_DRIFT;
  // A gateway that started again within the silence allowed is taken for lost, and then found.
  if (isSilent() || (isLive() && impliedMs - allowedMs > SILENCE_MS)) return false;
  startedMs = isLive() ? Math.min(impliedMs, allowedMs) : impliedMs;
  heard = now;
  return true;
}

function takeDevices(event) {
  const frame = JSON.parse(event.data);
  if (!keepTime(frame)) return drop("lost");
  if (!isLive()) foundAtS = frame.uptime;
  const named = frame.whole && new Set(frame.devices.map((device) => device.id));
  const removed = named ? [...live.devices.keys()].filter((id) => !named.has(id)) : frame.removed;
  if (removed.length) live.roster += 1;
  for (const id of removed) live.devices.delete(id);
  for (const device of frame.devices) {
    if (live.devices.get(device.id)?.bed !== device.bed) live.roster += 1;
    live.devices.set(device.id, device);
  }
  live.connection = "live";
  live.heardAt = heard.wall;
  isOpening = false;
  tick();
  widen();
}

function takeStatus(event) {
  live.status = JSON.parse(event.data);
  hasStatus = true;
  skewMs = Date.parse(live.status.time) + (uptime() - live.status.uptime) * 1000 - Date.now();
}

function open() {
  const query = new URLSearchParams([["brief", true], ...inFull.map((id) => ["full", id])]);
  source?.close();
  [isOpening, opened] = [true, clocks()];
  source = new EventSource(`${address("ward")}?${query}`);
  source.addEventListener("devices", takeDevices);
  source.addEventListener("status", takeStatus);
  source.addEventListener("error", () => drop("lost"));
}

export async function connect() {
  clearTimeout(retry);
  if (document.hidden) return drop("paused");
  tick(); // a tab that comes back still shows the ages that it was left with
  const mine = ++attempt;
  let refusal = null;
  try {
    if (await checkSession()) live.flags ??= (await get("vocabulary")).flags;
    else refusal = "signed-out";
  } catch {
    refusal = "lost";
  }
  if (mine !== attempt) return;
  if (refusal) return drop(refusal);
  open();
}

export function startLive() {
  document.addEventListener("visibilitychange", connect);
  apiEvents.addEventListener("unauthorized", () => isLive() && drop("signed-out"));
  setInterval(() => {
    if (source && isSilent()) drop("lost");
    else if (!isLive() && !document.hidden) tick();
  }, WATCH_MS);
  connect();
}
