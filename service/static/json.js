// JSON for people: written compactly, and with the line of any value to be found again.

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

/** The line at which a JSON pointer leads in `text`, or at which its longest beginning does. */
export function lineOf(text, pointer) {
  const wanted = pointer.split("/").slice(1).map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
  const open = [];
  let line = 1;
  let best = { depth: 0, line: undefined };
  for (const [token] of text.matchAll(/"(?:[^"\\\n]|\\.)*"|[{}[\],\n]|[^\s"{}[\],:]+/g)) {
    const inner = open.at(-1);
    if (token === "\n") line += 1;
    else if (token === "}" || token === "]") open.pop();
    else if (token === ",") inner && (inner.step = inner.isList ? inner.step + 1 : null);
    else {
      if (inner?.step === null) inner.step = JSON.parse(token);
      if (open.length > best.depth && open.every(({ step }, at) => String(step) === wanted[at])) {
        best = { depth: open.length, line };
      }
      if (token === "{" || token === "[") open.push({ isList: token === "[", step: token === "[" ? 0 : null });
    }
  }
  return best.line;
}
