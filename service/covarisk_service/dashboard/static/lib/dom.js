// Building and updating elements. Strings only ever become text nodes and attribute values.

const EVENTS = ["onclick", "oninput", "onchange", "onsubmit", "ondragover", "ondragleave", "ondrop"];
const DATE = /(\d{4}-\d\d-\d\d)/;
const URL_LIFE_MS = 60_000; // long enough for any download to begin

const present = (children) =>
  children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (EVENTS.includes(name)) node[name] = value;
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...present(children));
  return node;
}

/** `h("p.note.warn", attributes, ...children)`. A child that is null or false is left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const content = ["time", "option"].includes(tag) ? children : present(children).map(withWholeDates);
  return build(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, content);
}

/** A line would otherwise break at a date's hyphens. */
const withWholeDates = (child) =>
  typeof child === "string"
    ? child.split(DATE).map((part, place) => (place % 2 ? h("time", {}, part) : part || null))
    : child;

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Makes `parent` hold the children, but keeps the nodes that stay, so that no focus, scroll or click is lost. */
export function patch(parent, ...children) {
  const spare = Map.groupBy(parent.childNodes, identity);
  const nodes = present(children).map((child) => {
    const node = child instanceof Node ? child : new Text(child);
    const old = spare.get(identity(node))?.shift();
    if (old) copyInto(old, node);
    return old ?? node;
  });
  for (const old of [...spare.values()].flat()) old.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

// Siblings of one tag and first class are matched in their order, unless `data-key` tells them apart.
const identity = (node) => `${node.nodeName} ${node.classList?.[0]} ${node.dataset?.key}`;

function copyInto(old, node) {
  if (old instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  if (old.takeOver) return old.takeOver(node); // it draws its own children
  const [value, checked] = [node.value, node.checked]; // before a select loses its options to the old one
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) === value) continue;
    if (name === "style")
      old.style.cssText = value; // the content security policy refuses the attribute
    else old.setAttribute(name, value);
  }
  for (const name of EVENTS) old[name] = node[name];
  patch(old, [...node.childNodes]);
  if (old.matches("select, input:not([type=file])")) {
    if (old.value !== value) old.value = value;
    if (checked !== undefined) old.checked = checked;
  }
}

export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), URL_LIFE_MS);
}
