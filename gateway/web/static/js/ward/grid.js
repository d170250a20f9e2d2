// The tiles: only those in sight are drawn, and none moves while someone is aiming at it.

import { arrange, h, keepFocus } from "../core/dom.js";
import { follow, widen } from "../core/live.js";
import { tile } from "./tile.js";

const POINTER_HOLDS_MS = 30_000; // a mouse left lying there must not hide a new problem for ever
const TOUCH_HOLDS_MS = 5000;
// The browser skips a block that is out of sight. In one grid, each new number lays out every tile.
const TILES_PER_BLOCK = 60; // whole rows, at up to six columns

export function tileGrid(signal) {
  const element = h("div.tiles");
  const byElement = new WeakMap();
  const inSight = new Set();
  let tiles = new Map();
  let byBed = new Map();
  let shown = [];
  let heldUntil = 0;

  const holdFor = (ms) => (heldUntil = performance.now() + ms);
  element.addEventListener("pointermove", () => holdFor(POINTER_HOLDS_MS));
  element.addEventListener("keyup", () => holdFor(POINTER_HOLDS_MS));
  element.addEventListener("focusout", () => element.matches(":hover") || holdFor(0));
  element.addEventListener("pointerleave", (event) =>
    holdFor(event.pointerType === "mouse" ? 0 : TOUCH_HOLDS_MS),
  );

  const look = (entries) => {
    for (const { target, isIntersecting } of entries) {
      const each = byElement.get(target);
      if (each && isIntersecting) {
        inSight.add(each);
        each.draw();
      } else if (inSight.delete(each)) each.sleep();
    }
    widen();
  };
  const watcher = new IntersectionObserver(look, { rootMargin: "300px" });
  signal.addEventListener("abort", () => watcher.disconnect());
  follow(() => [...inSight].flatMap((each) => each.ids), signal);

  const keyOf = (bed) => JSON.stringify([bed.key, bed.ids]);
  const make = (bed) => {
    const made = tile(bed);
    byElement.set(made.element, made);
    watcher.observe(made.element);
    return made;
  };
  const forget = (gone) => {
    watcher.unobserve(gone.element);
    byElement.delete(gone.element);
    inSight.delete(gone);
  };
  const elementsOf = (beds) => beds.map((bed) => byBed.get(bed).element);
  const isShowing = (beds) =>
    beds.length === shown.length && elementsOf(beds).every((each, index) => each === shown[index]);
  const show = (beds) => {
    if (isShowing(beds)) return;
    shown = elementsOf(beds);
    const count = Math.ceil(shown.length / TILES_PER_BLOCK);
    keepFocus(() => {
      for (let index = 0; index < count; index += 1) {
        const block = element.children[index] ?? element.appendChild(h("div.block"));
        arrange(block, shown.slice(index * TILES_PER_BLOCK, (index + 1) * TILES_PER_BLOCK));
      }
      while (element.children.length > count) element.lastChild.remove();
    });
  };

  return {
    element,
    isHeld: () => performance.now() < heldUntil,
    setBeds(beds) {
      const old = tiles;
      tiles = new Map(beds.map((bed) => [keyOf(bed), old.get(keyOf(bed)) ?? make(bed)]));
      byBed = new Map(beds.map((bed) => [bed, tiles.get(keyOf(bed))]));
      for (const [key, each] of old) if (!tiles.has(key)) forget(each);
    },
    isShowing,
    show,
    draw: () => inSight.forEach((each) => each.draw()),
  };
}
