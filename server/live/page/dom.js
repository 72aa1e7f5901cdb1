// Building and updating elements. Names from agents only ever become text nodes or attribute values.

import { linkTo, toStream } from "./place.js";

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.filter(Boolean));
  return made;
}

// Makes `parent` hold `children`, changing what is there in place, so that focus and clicks survive.
export function update(parent, children) {
  const wanted = children.filter(Boolean);
  wanted.forEach((child, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(child);
    else if (present.nodeName !== child.nodeName) present.replaceWith(child);
    else if (!present.isEqualNode(child)) imitate(present, child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function imitate(present, model) {
  if (model.nodeType === Node.TEXT_NODE) {
    present.data = model.data;
    return;
  }
  for (const name of present.getAttributeNames()) if (!model.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of model.attributes) present.setAttribute(name, value);
  update(present, [...model.childNodes]);
}

export const row = (cells, attributes) => element("tr", attributes, ...cells.map((cell) => element("td", {}, ...[cell].flat())));
export const tag = (word) => element("span", { class: `tag ${word}` }, word);
export const notice = (text, severity = "") => element("p", { class: `notice ${severity}` }, text);
export const link = (changes, text, attributes) => element("a", { href: linkTo(changes), title: text, ...attributes }, text);
export const streamLink = (node, text = node) => link(toStream(node), text, { title: node });
export const quiet = (...children) => element("span", { class: "quiet" }, ...children);
export const figure = (label, value, attributes) => element("div", {}, element("dt", {}, label), element("dd", attributes, value));
