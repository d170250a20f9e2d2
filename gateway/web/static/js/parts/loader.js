// Fetching for a view: again now and then, never while the gateway is lost, and newest wins.

import { h, patch } from "../core/dom.js";
import { isLive, onTick } from "../core/live.js";
import { failure } from "./widgets.js";

/** Put `element` just before the content: it shows a failure, and greys out what follows it. */
export function loader({ fetch, show, everyMs = Infinity, isHeld = () => false }, signal) {
  const element = h("div.load-problem", { role: "alert" });
  let latest = 0;
  let dueAt = 0;
  const refresh = async () => {
    const mine = ++latest;
    const isWanted = () => mine === latest && !signal.aborted;
    dueAt = Infinity;
    let waitMs = everyMs;
    try {
      const result = await fetch();
      if (!isWanted()) return;
      show(result);
      patch(element);
    } catch (error) {
      if (!isWanted()) return;
      patch(element, failure(error));
      waitMs = Math.min(everyMs, 3000);
    }
    dueAt = performance.now() + waitMs;
  };
  onTick(() => {
    if (!isLive()) dueAt = 0; // what it shows may be hours old when the gateway is found again
    else if (performance.now() >= dueAt && !isHeld()) refresh();
  }, signal);
  return { element, refresh };
}
