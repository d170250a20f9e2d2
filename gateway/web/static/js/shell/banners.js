// What must be seen on every view: that the page is not live, and the gateway's own troubles.

import { h, patch } from "../core/dom.js";
import { clock, sentence, zone } from "../core/format.js";
import { isCountOverdue, live, onTick } from "../core/live.js";
import { link } from "../core/router.js";
import { icon } from "../parts/icons.js";

const banner = (tone, iconName, title, text, action) =>
  h("div.banner", { "data-tone": tone }, icon(iconName), h("p", h("strong", title), " ", text), action);

function connectionBanner() {
  const at = live.heardAt;
  const since = at ? `Nothing on this page is live; it was last updated at ${clock(at)} ${zone(at)}.` : "";
  if (live.connection === "lost") {
    return banner("lost", "unplugged", "No connection to the gateway.", `${since} Trying again…`);
  }
  return live.connection === "paused" && banner("plain", "waiting", "Reconnecting…", since);
}

function troubles(status) {
  const { alarms, storage, reload_problem: reloadProblem } = status;
  const more = () => h("a", { href: link(["destinations"]) }, "Details");
  const found = alarms.map(({ priority, text, started }) => {
    const since = `Since ${clock(started)} ${zone(started)}.`;
    return banner(priority === "low" ? "warn" : "bad", "bell", `${text}.`, since, more());
  });
  if (storage.state !== "ok") found.push(banner("bad", "warning", "Storage:", storage.text));
  if (reloadProblem) {
    const title = "The new configuration was not loaded.";
    found.push(banner("warn", "warning", title, sentence(reloadProblem)));
  }
  return found;
}

function overdueBanner() {
  const text = "The journal is slow to answer, so queues and the gateway’s alarms may have changed.";
  return isCountOverdue() && banner("warn", "clock", "Counts are not current.", text);
}

export function banners() {
  const connection = h("div.connection-banner", { role: "alert" });
  const own = h("div.troubles", { role: "status" });
  const broken = banner("lost", "warning", "This page has failed and is not live.", "Reload it.");
  onTick(() => {
    patch(connection, connectionBanner());
    patch(own, overdueBanner(), live.status && troubles(live.status));
  });
  return [connection, h("div.broken-banner", broken), own];
}
