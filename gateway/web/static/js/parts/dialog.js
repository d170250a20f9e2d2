// Dialogs live outside the views, so no refresh can touch what is being typed or confirmed.

import { fill, h } from "../core/dom.js";
import { clock, day, zone } from "../core/format.js";
import { button, facts, failure, toast } from "./widgets.js";

export function openDialog(title, kind, ...content) {
  const dialog = h(`dialog.${kind}`, { "aria-label": title }, h("h2", title), content);
  const close = () => dialog.close();
  window.addEventListener("hashchange", close);
  dialog.addEventListener("close", () => {
    window.removeEventListener("hashchange", close);
    dialog.remove();
  });
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function textField(label, attributes = {}, hint = "") {
  const input = h("input", { type: "text", autocomplete: "off", spellcheck: "false", ...attributes });
  const element = h("div.field", h("label", h("span", label), input), hint && h("small", hint));
  return { input, element, read: () => input.value.trim() || undefined };
}

/** Left as it was, it gives back `initial`, with the milliseconds that it cannot show. */
export function timeField(label, initial, hint) {
  const shown = initial ? `${day(initial)}T${clock(initial)}` : null;
  const attributes = { type: "datetime-local", step: 1, value: shown, required: Boolean(initial) };
  const { input, element } = textField(`${label} (${zone(initial ?? Date.now())})`, attributes, hint);
  const untouched = input.value;
  const read = () => {
    if (!input.value) return undefined;
    return input.value === untouched ? initial : new Date(input.value).toISOString();
  };
  return { element, read };
}

/**
 * Asks for `form`, if there is one, and then for confirmation of `review()`, which gives
 * {pairs, warning, run}. `run` does just what was shown, and returns what to tell the user.
 */
export function confirmAction({ title, verb, isDestructive, form, review, done }) {
  const problem = h("div", { role: "alert" });
  const confirmation = h("div.stack", { hidden: true });
  const cancel = () => button("Cancel", () => dialog.close());

  const back = () => {
    fill(problem);
    [entry.hidden, confirmation.hidden] = [false, true];
    entry.querySelector("input").focus();
  };
  const toReview = () => {
    const { pairs, warning, run } = review();
    const commit = async () => {
      confirm.disabled = leave.disabled = true;
      try {
        toast(await run());
        dialog.close();
        done?.();
      } catch (error) {
        if (!dialog.open) toast(`${verb}: ${error.message}.`);
        fill(problem, failure(error));
        confirm.disabled = leave.disabled = false;
      }
    };
    const confirm = button(verb, commit, isDestructive ? "danger" : "primary");
    const leave = form ? button("Back", back) : cancel();
    fill(confirmation, facts(pairs), warning, problem, h("footer", leave, confirm));
    [entry.hidden, confirmation.hidden] = [true, false];
    leave.focus();
  };
  const onsubmit = (event) => {
    event.preventDefault();
    toReview();
  };
  const next = h("button.button.primary", "Review");
  const entry = h("form.stack", { onsubmit }, form, h("footer", cancel(), next));
  const dialog = openDialog(title, "narrow", entry, confirmation);
  if (!form) toReview();
}
