// Building the page. Strings only ever become text nodes, so no id can turn into markup.

import { UNKNOWN, percent } from "./format.js";

export function el(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

/** Return the elements marked `data-part` inside `root`, by name. */
export function parts(root) {
  const found = [...root.querySelectorAll("[data-part]")];
  return Object.fromEntries(found.map((node) => [node.dataset.part, node]));
}

/** Give a node new children. Equal ones stay, and so do the reader's focus and selection. */
export function fill(node, ...children) {
  const wanted = el("div", {}, ...children).childNodes;
  const isSame = (child, index) => child.isEqualNode(wanted[index]);
  if (node.childNodes.length !== wanted.length || ![...node.childNodes].every(isSame)) {
    node.replaceChildren(...wanted);
  }
}

/** Return a link to a view of this page, such as `{ helper: "h1" }`. */
export function link(view, text) {
  return el("a", { href: `#${new URLSearchParams(view)}`, title: text }, text);
}

export function stateLabel(state, text = state) {
  return el("span", { className: `state ${state}` }, text);
}

/** Return one stretch of a strip. */
export function stretch(share, tone = "") {
  const node = el("span", { className: `fill ${tone}` });
  node.style.width = `${100 * Math.min(share || 0, 1)}%`;
  return node;
}

export function strip(...children) {
  return el("span", { className: "strip", ariaHidden: "true" }, ...children);
}

export function gauge(share, text = percent(share, 0)) {
  return el("span", { className: "gauge" }, text, share !== null && strip(stretch(share)));
}

export function figure(value, ...caption) {
  const number = el("strong", {}, value);
  const className = value === UNKNOWN ? "figure unknown" : "figure";
  return el("p", { className }, number, " ", el("span", {}, ...caption));
}

/** Size a canvas in CSS pixels, sharp on any screen, and return its cleared context. */
export function pen(canvas, width, height) {
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

/** Return a small drawing for a legend. */
export function swatch(width, draw) {
  const canvas = el("canvas");
  Object.assign(canvas.style, { width: `${width}px`, height: "16px" });
  draw(pen(canvas, width, 16));
  return canvas;
}
