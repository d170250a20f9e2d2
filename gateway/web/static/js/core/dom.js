// Every element is built here. Strings become text nodes, so no text can become markup.

const SVG = "http://www.w3.org/2000/svg";

function build(create, name, rest) {
  const [tag, ...classes] = name.split(".");
  const element = create(tag);
  element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else setAttribute(element, key, value);
  }
  element.append(...present(rest));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** h("a.button", {href}, "text", child). Attributes are optional; empty children are left out. */
export const h = (name, ...rest) => build((tag) => document.createElement(tag), name, rest);
export const svg = (name, ...rest) => build((tag) => document.createElementNS(SVG, tag), name, rest);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** False, null and undefined remove it. */
export function setAttribute(element, key, value) {
  if (value === false || value == null) element.removeAttribute(key);
  else if (element.getAttribute(key) !== String(value)) element.setAttribute(key, value);
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
}

/** Like fill, but equal nodes stay, with their focus, selection and listeners. */
export function patch(element, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = element.childNodes[index];
    if (!old) element.append(node);
    else if (!old.isEqualNode(node)) old.replaceWith(node);
  });
  while (element.childNodes.length > wanted.length) element.lastChild.remove();
}

/** An element that `move` takes out and puts back would lose the focus. */
export function keepFocus(move) {
  const focused = document.activeElement;
  move();
  if (focused !== document.activeElement && focused?.isConnected) {
    focused.focus({ preventScroll: true });
  }
}

/** Makes these the children, in this order, moving only those that are out of place. */
export function arrange(parent, elements) {
  const wanted = new Set(elements);
  keepFocus(() => {
    for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
    let place = parent.firstElementChild;
    for (const element of elements) {
      if (element === place) place = place.nextElementSibling;
      else parent.insertBefore(element, place);
    }
  });
}

/** Gives a function that shows a list, keeping one `make()` = {element, draw} for each key. */
export function keyedList(parent, keyOf, make) {
  let parts = new Map();
  return (items, ...context) => {
    const next = new Map();
    for (const item of items) {
      const key = keyOf(item);
      next.set(key, parts.get(key) ?? make(item));
      next.get(key).draw(item, ...context);
    }
    parts = next;
    arrange(parent, [...next.values()].map((part) => part.element));
  };
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
