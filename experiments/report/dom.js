// Elements are built here and nowhere else, so that users' names only ever become text nodes.

const $ = (selector) => document.querySelector(selector);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function agentLabel(agent) {
  return html("span", {}, html("i", { class: "dot", style: `background:${agent.colour}` }), agent.name);
}
