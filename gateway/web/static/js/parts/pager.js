import { h } from "../core/dom.js";

const button = (label, onclick) => h("button.button.small", { type: "button", onclick }, label);

/** Pages by the last id seen. Fetch one more than `size` from `cursor()`, and pass it to `take`. */
export function pager(size, [backLabel, onLabel], refresh) {
  let [cursors, following] = [[], null];
  const turn = (to) => {
    [cursors, following] = [to, null];
    refresh();
  };
  const back = button(backLabel, () => turn(cursors.slice(0, -1)));
  const on = button(onLabel, () => following && turn([...cursors, following]));
  const element = h("footer.pager", { hidden: true }, back, on);
  const take = (items) => {
    following = items.length > size ? items[size - 1].id : null;
    [back.disabled, on.disabled] = [!cursors.length, !following];
    element.hidden = back.disabled && on.disabled;
    return items.slice(0, size);
  };
  return { element, take, cursor: () => cursors.at(-1), rewind: () => turn([]) };
}
