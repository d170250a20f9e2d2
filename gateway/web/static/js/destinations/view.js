import { h, keyedList, patch } from "../core/dom.js";
import { count, duration, sentence, words } from "../core/format.js";
import { isCounted, live, onTick, uptime } from "../core/live.js";
import { link } from "../core/router.js";
import { badge, callout, empty, facts, pageHead, quiet, stat, time } from "../parts/widgets.js";
import { FORMATS } from "../trace/message.js";
import { gatewayCards } from "./gateway.js";
import { deadLetters } from "./letters.js";

const STATES = {
  idle: ["good", "good", "Up"],
  sending: ["good", "good", "Up"],
  paused: ["plain", "pause", "Paused"],
  retrying: ["bad", "unplugged", "Retrying"],
  refusing: ["bad", "warning", "Refusing"],
};
const UNTRIED = ["plain", "waiting", "Nothing sent yet"]; // so nobody knows whether it is up

function trouble({ state, problem }) {
  if (state !== "removed") return problem && callout("bad", "warning", `${sentence(problem)}.`);
  const advice = "It is no longer configured. Put it back, or give up its backlog with ";
  return callout("warn", "warning", advice, h("code", "vitalgate queue --discard-backlog"), ".");
}

function destinationCard() {
  const [head, problem, stats, details] = [h("header"), h("div"), h("div.stats.plain"), h("div")];
  const element = h("section.card.destination", head, h("div.body.stack", stats, problem, details));
  const draw = (each, sinceS) => {
    const { waiting, held, refused, last_error: error, oldest_waiting_age: age } = each;
    const isUntried = each.state === "idle" && !each.last_delivery;
    const said = isUntried ? UNTRIED : (STATES[each.state] ?? ["warn", "warning", words(each.state)]);
    const state = isCounted() ? said : ["plain", "unknown", "Unknown"];
    patch(head, h("h2", h("bdi", each.name), " ", quiet(FORMATS[each.format])), badge(...state));
    patch(problem, trouble(each));
    patch(
      stats,
      stat("Delivered", count(each.delivered)),
      stat("Backlog", count(waiting), age !== null && `oldest ${duration(age + sinceS)}`, waiting > 0 && each.problem && "bad"),
      stat("Held", count(held), held > 0 && h("a", { href: link(["patients", "held"]) }, "Review"), held > 0 && "warn"),
      stat("Dead letters", count(refused), null, refused > 0 && "bad"),
    );
    patch(details, facts([
      each.url && ["Address", h("code", each.url)],
      ["Last delivery", each.last_delivery ? time(each.last_delivery) : quiet("None since the start")],
      ["Last error", error ? [h("bdi", sentence(error.text)), h("br"), quiet(time(error.time))] : quiet("None")],
    ]));
  };
  return { element, draw };
}

export function destinationsView(_, signal) {
  const [cards, nothing] = [h("div.cards.counted"), h("div")];
  const show = keyedList(cards, (each) => each.name, destinationCard);
  onTick(() => {
    if (!live.status) return;
    const { destinations } = live.status;
    show(destinations, isCounted() ? uptime() - live.status.uptime : 0);
    const hint = "Readings are journalled and go nowhere. Add a [[destination]] to the configuration.";
    patch(nothing, !destinations.length && empty("send", "No destinations", hint));
  }, signal);
  return [
    pageHead("Destinations", "What each receiver has accepted, and what it is still owed"),
    cards,
    nothing,
    deadLetters(signal),
    gatewayCards(signal),
  ];
}
