// A table that can be refreshed under the pointer: a row, and its buttons, stay with their item.

import { h, keyedList, patch } from "../core/dom.js";
import { isOperator } from "../core/session.js";
import { button } from "./widgets.js";

function row(columns, actions) {
  let current;
  const cells = columns.map(() => h("td"));
  const buttons = actions.map((action) => button(action.label, () => action.run(current), "small"));
  const element = h("tr", cells, actions.length > 0 && h("td.actions", buttons));
  const draw = (item) => {
    current = item;
    columns.forEach(([, cell], index) => patch(cells[index], cell(item)));
    actions.forEach(({ when }, index) => (buttons[index].hidden = when ? !when(item) : false));
  };
  return { element, draw };
}

/**
 * `columns` are [title, item => content]. `actions` are {label, run, when, forAnyone}; only
 * operators see those that are not for anyone.
 */
export function table({ columns, key, actions = [], whenEmpty }) {
  const allowed = actions.filter((action) => action.forAnyone || isOperator());
  const titles = columns.map(([title]) => h("th", { scope: "col" }, title));
  const last = allowed.length > 0 && h("th", { scope: "col" }, h("span.unseen", "Actions"));
  const body = h("tbody");
  const grid = h("table", { hidden: true }, h("thead", h("tr", titles, last)), body);
  const nothing = h("div", { hidden: true }, whenEmpty);
  const showRows = keyedList(body, key, () => row(columns, allowed));
  const show = (items) => {
    showRows(items);
    grid.hidden = !items.length;
    nothing.hidden = items.length > 0;
  };
  return { element: h("div.table", grid, nothing), show };
}
