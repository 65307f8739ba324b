// JSON for people: written compactly, and with any value to be found again or changed in place.

import { attempt } from "./dom.js";

const WIDTH = 43;
const JSON_WORDS = { true: "true", false: "false", null: "null" };

/** Indented, but with short lists and objects on one line, and lists of numbers or short names run together. */
export function pretty(value, words = JSON_WORDS, step = "  ", indent = "", taken = 0) {
  if (value === null || typeof value === "boolean") return words[value];
  if (typeof value !== "object") return JSON.stringify(value);
  const [isList, inner] = [Array.isArray(value), indent + step];
  const items = Object.entries(value).map(([name, item]) => {
    const lead = isList ? "" : `${JSON.stringify(name)}: `;
    return lead + pretty(item, words, step, inner, lead.length);
  });
  const [open, close] = isList ? "[]" : "{}";
  const line = open + items.join(", ") + close;
  if (!items.length || (indent.length + taken + line.length <= WIDTH && !line.includes("\n"))) return line;
  const flows = isList && value.every((item, at) => typeof item !== "object" && items[at].length <= WIDTH / 3);
  const lines = [];
  for (const item of items) {
    if (flows && lines.length && lines.at(-1).length + item.length + 2 <= WIDTH) lines[lines.length - 1] += `, ${item}`;
    else lines.push(inner + item);
  }
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}

/** Each value in `text`, which need not be whole: its `path`, the `line` of its key, and the span of its first token. */
function* valuesIn(text) {
  const open = [];
  let [line, keyLine] = [1, null];
  for (const { 0: token, index } of text.matchAll(/"(?:[^"\\\n]|\\.)*"|[{}[\],\n]|[^\s"{}[\],:]+/g)) {
    const inner = open.at(-1);
    if (token === "\n") line += 1;
    else if (token === "}" || token === "]") open.pop();
    else if (token === ",") inner && (inner.step = inner.isList ? inner.step + 1 : null);
    else if (inner?.step === null) [inner.step, keyLine] = [attempt(() => JSON.parse(token)) ?? token, line];
    else {
      yield { path: open.map(({ step }) => String(step)), line: keyLine ?? line, value: [index, index + token.length] };
      keyLine = null;
      if (token === "{" || token === "[") open.push({ isList: token === "[", step: token === "[" ? 0 : null });
    }
  }
}

/** The value at `path`, or else at its longest beginning. */
function nearest(text, path) {
  let best;
  for (const found of valuesIn(text)) {
    if (found.path.length > (best?.path.length ?? -1) && found.path.every((step, at) => step === path[at])) best = found;
  }
  return best;
}

export function spanOf(text, path) {
  const found = nearest(text, path);
  return found?.path.length === path.length ? found : null;
}

/** The line at which a JSON pointer leads in `text`, or at which its longest beginning does. */
export function lineOf(text, pointer) {
  const found = nearest(text, pointer.split("/").slice(1).map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~")));
  return found?.path.length ? found.line : undefined;
}

/** The text with one member replaced or added, and all else as typed. */
export function withMember(text, path, value) {
  const found = nearest(text, path);
  const written = JSON.stringify(path.slice(found?.path.length ?? 0).reduceRight((inner, name) => ({ [name]: inner }), value)).replaceAll('":', '": ');
  if (!found) return text + written;
  const [start, end] = found.value;
  if (text[start] === "{" && found.path.length < path.length) {
    const [, space, next] = text.slice(end).match(/^(\s*)(.?)/);
    return text.slice(0, end) + space + written.slice(1, -1) + (next === "}" ? "" : `,${space ? "" : " "}`) + text.slice(end);
  }
  return text.slice(0, start) + written + text.slice(endOf(text, start) ?? end);
}

/** Where the object or list that opens at `start` closes. */
function endOf(text, start) {
  let depth = 0;
  if (!"{[".includes(text[start])) return null;
  for (const { 0: token, index } of text.slice(start).matchAll(/"(?:[^"\\\n]|\\.)*"|[{}[\]]/g)) {
    depth += { "{": 1, "[": 1, "}": -1, "]": -1 }[token] ?? 0;
    if (!depth) return start + index + 1;
  }
  return null;
}
