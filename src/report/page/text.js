// Elements and numbers. What comes from a run only ever becomes a text node, never markup.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const product = (factors) => factors.reduce((total, factor) => total * factor, 1);

function formatNumber(value, digits = 5) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size === 0 || (size >= 1e-3 && size < 1e6) ? String(rounded) : rounded.toExponential();
  return text.replace("e+", "e").replaceAll("-", "−");
}

const formatCount = (count) => count.toLocaleString("en").replaceAll(",", "\u202f");

function formatDuration(seconds) {
  if (seconds < 60) return `${formatNumber(seconds, 3)} s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60 ? `${minutes} min ${Math.floor(seconds % 60)} s` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

// JSON with each short list or object on one line.
function formatJson(value, indent = "") {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const isList = Array.isArray(value);
  const label = (key) => (isList ? "" : `${JSON.stringify(key)}: `);
  const parts = Object.entries(value).map(([key, item]) => label(key) + formatJson(item, `${indent}  `));
  const [open, close] = isList ? "[]" : "{}";
  const line = parts.join(", ");
  if (line.length < 70 || (isList && value.every(Number.isFinite))) return open + line + close;
  return `${open}\n${indent}  ${parts.join(`,\n${indent}  `)}\n${indent}${close}`;
}

function highlightJson(text) {
  const kind = (token) => (token.endsWith(":") ? "key" : token.startsWith('"') ? "string" : "literal");
  const tokens = text.split(/("(?:[^"\\]|\\.)*":?|[\w.+-]+)/);
  const coloured = document.createDocumentFragment();
  tokens.forEach((token, index) => coloured.append(index % 2 ? html("span", { class: kind(token) }, token) : token));
  return coloured;
}

// Buttons of which one is pressed.
function offerChoices(group, labels, choose) {
  const buttons = labels.map((label, index) => {
    const button = html("button", { "aria-pressed": index === 0 }, label);
    button.onclick = () => {
      buttons.forEach((other) => other.setAttribute("aria-pressed", other === button));
      choose(index);
    };
    return button;
  });
  group.append(...buttons);
  group.hidden = labels.length < 2;
}

// The index of the entry of a rising list that is nearest to a value.
function nearest(list, value) {
  let [low, high] = [0, list.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (list[middle] <= value) low = middle;
    else high = middle;
  }
  return list[high] - value < value - list[low] ? high : low;
}
