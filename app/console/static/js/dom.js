// Elements are made here alone, and a string only ever becomes a text node.

const SVG = "http://www.w3.org/2000/svg";

const present = (child) => child !== null && child !== undefined && child !== false && child !== "";

/** Replaces the children. Arrays are flattened, and false, null and "" are left out. */
export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat(Infinity).filter(present));
  return parent;
}

function build(create, selector, rest) {
  const [tag, ...classes] = selector.split(".");
  const node = create(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  if (classes.length) node.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (present(value)) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, rest);
}

/** el("a.back", {href, onclick}, "text", child): the attributes are optional. */
export const el = (selector, ...rest) =>
  build((tag) => document.createElement(tag), selector, rest);

export const svg = (selector, ...rest) =>
  build((tag) => document.createElementNS(SVG, tag), selector, rest);

/** Someone's own text, which must not change the direction of the words around it. */
export const own = (text) => el("bdi", text);

/** Offers a blob as a download. */
export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let lastId = 0;
export const newId = () => `id-${++lastId}`;
