// Small tools for the page. Text only ever enters it as text nodes.

export const $ = (id) => document.getElementById(id);

/** An element. Properties with a dash, and `role` and `list`, are set as attributes. */
export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (/-|^role$|^list$/.test(name)) element.setAttribute(name, value);
    else element[name] = value;
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

/** Null if the action throws. */
export function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

/** Fills a tab list from `{value: label}`. The arrow keys move between tabs. */
export function tabs(list, labels, selected, choose) {
  const values = Object.keys(labels);
  const mark = (chosen) =>
    buttons.forEach((button, at) => {
      button.setAttribute("aria-selected", values[at] === chosen);
      button.tabIndex = values[at] === chosen ? 0 : -1;
    });
  const buttons = values.map((value, at) => {
    const onclick = () => (mark(value), choose(value));
    const onkeydown = (event) => {
      const to = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
      if (to === undefined) return;
      event.preventDefault();
      const next = buttons.at(to % buttons.length);
      next.focus();
      next.click();
    };
    return h("button", { type: "button", role: "tab", onclick, onkeydown }, labels[value]);
  });
  mark(selected);
  list.replaceChildren(...buttons);
}

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const formats = [];

export function number(value, digits = 4) {
  if (value === null || value === undefined || Number.isNaN(value)) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e12)) return value.toExponential(digits - 1).replace(/\.?0+e/, "e");
  if (size >= 10 ** digits) return WHOLE.format(value);
  return (formats[digits] ??= new Intl.NumberFormat("en-US", { maximumSignificantDigits: digits })).format(value);
}

export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

const COMMA_IS_DECIMAL = (0.5).toLocaleString().includes(",");

/**
 * The number that `text` spells, or else the text itself, for the server to refuse by name. Thousands may be set apart.
 * Where people write a decimal comma, 1,500 is taken only for a number that must be `whole`.
 */
export function numberIn(text, whole = false) {
  const grouped = /^[+-]?[1-9]\d{0,2}([,'_\s])\d{3}(\1\d{3})*(\.\d*)?$/.test(text) && (whole || !COMMA_IS_DECIMAL || !/^[^,]*,\d{3}$/.test(text));
  const bare = grouped ? text.replace(/[,'_\s]/g, "") : text;
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(bare) && Number.isFinite(+bare) ? +bare : text;
}

/** Copies the text of an element, and says so on the button that asked. */
export async function copy(text, button) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    // Pages served over plain HTTP from another machine have no clipboard object.
    const holder = button.parentNode.appendChild(h("textarea", { value: text }));
    holder.select();
    document.execCommand("copy");
    holder.remove();
    button.focus();
  }
  button.dataset.label ??= button.textContent;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), 1500);
}

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
