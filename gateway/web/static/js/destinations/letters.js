// Dead letters: messages that a receiver refused.

import { get, post } from "../core/api.js";
import { h, keyedList } from "../core/dom.js";
import { patientText, period, plural } from "../core/format.js";
import { live, onTick } from "../core/live.js";
import { isOperator } from "../core/session.js";
import { confirmAction, openDialog } from "../parts/dialog.js";
import { loader } from "../parts/loader.js";
import { pager } from "../parts/pager.js";
import { table } from "../parts/table.js";
import * as ui from "../parts/widgets.js";
import { messageBlocks } from "../trace/message.js";

const PAGE = 25;
const distinct = (texts) => [...new Set(texts)].map((text) => h("div", h("bdi", text)));
const sayFailure = (error) => ui.toast(`That failed: ${error.message}.`);

async function read({ id }, signal) {
  const letter = await get(`dead-letters/${id}`);
  if (signal.aborted) return;
  const about = ui.facts([
    ["Destination", letter.destination],
    ["Reason", h("code.answer", letter.reason)],
    ["Measured", ui.time(letter.time)],
    ["Trace", ui.traceLink(letter.message_id)],
  ]);
  const close = h("footer", ui.button("Close", () => dialog.close()));
  const dialog = openDialog("Dead letter", "wide", h("div.stack", about, messageBlocks(letter.message), close));
}

async function patientOf({ message_id: id }) {
  const trace = await get(`trace/${encodeURIComponent(id)}`).catch(() => null);
  return trace ? patientText(trace.events[0].patient) : "Could not be read";
}

async function discard(letters, done, signal) {
  const [{ destination }] = letters;
  const patients = [];
  for (const letter of letters) patients.push(await patientOf(letter));
  if (signal.aborted) return;
  const run = async () => {
    const { count } = await post("dead-letters/discard", { destination, ids: letters.map(({ id }) => id) });
    return `Discarded ${plural(count, "message")}.`;
  };
  const times = letters.map((letter) => letter.time).sort();
  const pairs = [
    ["Destination", destination],
    ["Patient", distinct(patients)],
    ["Device", distinct(letters.map((letter) => letter.device ?? "Unknown"))],
    ["Measured", times.length > 1 ? period(times[0], times.at(-1)) : ui.time(times[0])],
  ];
  const warning = ui.callout("bad", "warning", "The receiver will never get this. It is counted as lost.");
  const title = `Discard ${plural(letters.length, "dead letter")}?`;
  confirmAction({ title, verb: "Discard", isDestructive: true, review: () => ({ pairs, warning, run }), done });
}

function lettersOf(destination, signal) {
  let listed = [];
  const refresh = () => loading.refresh();
  const resend = async (ids) => {
    const { count } = await post("dead-letters/resend", { destination, ids });
    ui.toast(`Queued ${plural(count, "message")} to be sent again.`);
    refresh();
  };
  const list = table({
    columns: [
      ["Measured", (letter) => ui.time(letter.time)],
      ["Device", (letter) => (letter.device ? ui.deviceLink(letter.device) : ui.quiet("Unknown"))],
      ["Message", (letter) => [ui.traceLink(letter.message_id), " ", ui.quiet(letter.kind)]],
      ["Reason", (letter) => h("bdi", letter.reason)],
    ],
    key: (letter) => letter.id,
    actions: [
      { label: "Read", forAnyone: true, run: (letter) => read(letter, signal).catch(sayFailure) },
      { label: "Resend", run: (letter) => resend([letter.id]).catch(sayFailure) },
      { label: "Discard", run: (letter) => discard([letter], refresh, signal) },
    ],
    whenEmpty: ui.empty("good", "None on this page"),
  });
  const pages = pager(PAGE, ["Older", "Newer"], refresh);
  const loading = loader({
    fetch: () => get("dead-letters", { destination, after: pages.cursor(), limit: PAGE + 1 }),
    show: (found) => list.show((listed = pages.take(found))),
    everyMs: 2000,
  }, signal);
  const tools = isOperator() && [
    ui.button("Resend all", () => resend().catch(sayFailure), "small"),
    ui.button("Discard this page", () => listed.length && discard(listed, refresh, signal), "small"),
  ];
  const title = ["Dead letters of ", h("bdi", destination)];
  return ui.card(title, tools, loading.element, list.element, pages.element);
}

export function deadLetters(signal) {
  const element = h("div.stack");
  const parts = new Map(); // kept, so that each destination is polled once at most
  const part = ({ name }) => {
    if (!parts.has(name)) parts.set(name, { element: lettersOf(name, signal), draw() {} });
    return parts.get(name);
  };
  const show = keyedList(element, (each) => each.name, part);
  const none = ui.card("Dead letters", null, ui.empty("good", "No dead letters", "What a receiver refuses is kept here."));
  onTick(() => {
    const refusing = live.status?.destinations.filter((each) => each.refused) ?? [];
    show(refusing);
    none.hidden = !live.status || refusing.length > 0;
  }, signal);
  return [element, none];
}
