// Small pieces that several views share.

import { h } from "../core/dom.js";
import { moment, patientName, patientNumber, sentence } from "../core/format.js";
import { link } from "../core/router.js";
import { icon } from "./icons.js";

const TOAST_MS = 6000;

export const badge = (tone, iconName, text) =>
  h("span.badge", { "data-tone": tone }, iconName && icon(iconName), text);

/** The second half of a double click is ignored: it may land on what the first half put there. */
export function button(label, act, kind) {
  const onclick = (event) => event.detail < 2 && act();
  return h(kind ? `button.button.${kind}` : "button.button", { type: "button", onclick }, label);
}

export const quiet = (text) => h("span.quiet", text);
export const time = (when) => (when ? h("time", { datetime: when }, moment(when)) : quiet("Never"));
export const deviceLink = (id) => h("a", { href: link(["device", id]) }, id);
export const traceLink = (id) => h("a.mono", { href: link(["trace", id]) }, id);

export function patientLabel(patient) {
  if (!patient) return quiet("No patient");
  const name = patientName(patient);
  return h("span.patient", name && [h("bdi.name", name), " "], h("bdi", patientNumber(patient)));
}

export const empty = (iconName, title, hint) =>
  h("div.empty", icon(iconName), h("strong", title), hint && h("p", hint));

export const callout = (tone, iconName, ...content) =>
  h("div.callout", { "data-tone": tone }, icon(iconName), h("div", content));

export const failure = (error) => callout("bad", "warning", `${sentence(error.message)}.`);

export const card = (title, tools, ...content) =>
  h("section.card", h("header", h("h2", title), h("div.tools", tools)), content);

export const pageHead = (title, about, ...tools) =>
  h("div.page-head", h("div", h("h1", title), h("p.quiet", about)), h("div.tools", tools));

/** From [term, description] pairs; those that are not arrays are left out. */
export const facts = (pairs) =>
  h("dl.facts", pairs.filter(Array.isArray).map(([term, text]) => [h("dt", term), h("dd", text)]));

export const stat = (label, value, note, tone) =>
  h("div.stat", { "data-tone": tone }, h("span", label), h("strong", value), h("small", note));

/** From [address, content, isCurrent] triples. */
export const tabLinks = (tabs) =>
  tabs.map(([href, content, isCurrent]) =>
    h("a", { href, "aria-current": isCurrent && "page" }, content),
  );

export function searchBox(label, attributes = {}) {
  const fixed = { type: "search", placeholder: label, "aria-label": label, autocomplete: "off" };
  const input = h("input", { ...fixed, spellcheck: "false", ...attributes });
  return { input, element: h("div.search", icon("search"), input) };
}

export function toast(text) {
  const element = h("div.toast", text);
  document.querySelector(".toasts").append(element);
  setTimeout(() => element.remove(), TOAST_MS);
}

export function copyButton(label, text) {
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(text);
      toast("Copied.");
    } catch {
      toast("The browser does not allow copying here. Select the text instead.");
    }
  };
  return button([icon("copy"), label], copy, "small");
}
