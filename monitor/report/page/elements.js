// Making elements, and changing them in place.

const byId = (id) => document.getElementById(id);

// Children are appended as nodes or as text, never parsed as markup. Those that are false or null are left out, and so
// are such attributes. A function is the handler of that event.
function html(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[`on${name}`] = value;
    else if (value !== false && value !== null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

const note = (...children) => html("p", { class: "note" }, ...children);

// Changes only what differs, so that the reader's focus and selection stay. An element that may move among its
// siblings needs a `data-key`.
function update(parent, ...children) {
  patchChildren(parent, html("div", {}, ...children));
}

function patchChildren(parent, model) {
  const kind = (node) => `${node.nodeName} ${node.dataset?.key ?? node.classList?.[0]}`;
  const spare = new Map([...parent.childNodes].map((node) => [kind(node), []]));
  for (const node of parent.childNodes) spare.get(kind(node)).push(node);
  const wanted = [...model.childNodes].map((fresh) => {
    const old = spare.get(kind(fresh))?.shift();
    return old ? patch(old, fresh) : fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  if (wanted.every((node, i) => parent.childNodes[i] === node)) return;
  // A node loses the focus and the selection when it is moved, so the others move around the one that has them.
  const holds = (held) => wanted.findIndex((node) => node.contains(held));
  const fixed = [holds(getSelection().anchorNode), holds(document.activeElement)].find((place) => place >= 0);
  if (fixed === undefined) return parent.append(...wanted);
  wanted[fixed].before(...wanted.slice(0, fixed));
  wanted[fixed].after(...wanted.slice(fixed + 1));
}

function patch(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    const [was, now] = [old.data, fresh.data];
    let [head, tail] = [0, 0];
    while (head < was.length && was[head] === now[head]) head++;
    while (head + tail < Math.min(was.length, now.length) && was.at(-1 - tail) === now.at(-1 - tail)) tail++;
    if (was !== now) old.replaceData(head, was.length - head - tail, now.slice(head, now.length - tail));
    return old;
  }
  // Whether a <details> is open is the reader's affair.
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    if (name === "open" || old.getAttribute(name) === fresh.getAttribute(name)) continue;
    if (fresh.hasAttribute(name)) old.setAttribute(name, fresh.getAttribute(name));
    else old.removeAttribute(name);
  }
  old.onclick = fresh.onclick;
  patchChildren(old, fresh);
  return old;
}

// Brings the reader's eyes and keyboard to an element. scrollIntoView would also scroll a notebook around the report.
function reveal(node, focus = node) {
  scrollBy(0, node.getBoundingClientRect().top - byId("warning").offsetHeight - 8);
  focus?.focus({ preventScroll: true });
}
