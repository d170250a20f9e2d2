// A device's state. Each has its own word and icon here, and its own pattern in ward.css.

import { isLive, live } from "../core/live.js";
import { words } from "../core/format.js";
import { hasStopped } from "../ward/readings.js";
import { badge } from "./widgets.js";

/** Worst first. */
export const STATES = {
  disconnected: { word: "Disconnected", icon: "unplugged", tone: "bad" },
  not_current: { word: "Not current", icon: "clock", tone: "stale" },
  inadequate: { word: "Inadequate", icon: "warning", tone: "warn" },
  stopped: { word: "No new value", icon: "waiting", tone: "stale" },
  waiting: { word: "Waiting", icon: "waiting", tone: "plain" },
  resting: { word: "Resting", icon: "pause", tone: "plain" },
  good: { word: "Good signal", icon: "good", tone: "good" },
  unknown: { word: "Unknown", icon: "unknown", tone: "plain" },
};

export function stateOf(device) {
  if (!isLive() || !(device.state in STATES)) return "unknown";
  return device.state === "good" && hasStopped(device) ? "stopped" : device.state;
}

export const stateBadge = (state) => badge(STATES[state].tone, STATES[state].icon, STATES[state].word);
export const flagText = (flag) => live.flags?.[flag] ?? words(flag);
