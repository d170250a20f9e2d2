// The journal that the messages wait in, and the feed that names their patients.

import { h, patch } from "../core/dom.js";
import { bytes, count, duration, plural, words } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { card, facts, quiet, time } from "../parts/widgets.js";

function storageFacts({ storage, uptime }) {
  const lost = Object.entries(storage.lost).filter(([, number]) => number);
  return facts([
    ["State", storage.text],
    ["Size", `${bytes(storage.journal_bytes)}, with ${bytes(storage.free_bytes)} free`],
    storage.state !== "ok" && ["Not yet written", count(storage.unwritten)],
    ["Lost or discarded", lost.map(([cause, n]) => `${words(cause)}: ${count(n)}`).join(", ") || "Nothing"],
    ["Gateway running for", duration(uptime)],
  ]);
}

function feedFacts({ feed }) {
  if (!feed) return quiet("There is no [adt] table, so patients come from the configuration or by hand.");
  return facts([
    ["Listening", `Port ${feed.port}, ${plural(feed.connections, "connection")}`],
    ["Messages", ["accepted", "ignored", "rejected"].map((fate) => `${count(feed[fate])} ${fate}`).join(", ")],
    ["Last message", time(feed.last_message)],
    ["Last rejection", feed.last_rejection ?? quiet("None")],
  ]);
}

export function gatewayCards(signal) {
  const [storage, feed] = [h("div.body"), h("div.body")];
  onTick(() => {
    patch(storage, live.status && storageFacts(live.status));
    patch(feed, live.status && feedFacts(live.status));
  }, signal);
  return h("div.cards.counted", card("Journal", null, storage), card("ADT feed", null, feed));
}
