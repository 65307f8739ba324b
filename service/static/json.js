// JSON for people: written compactly, and with the line of any value to be found again.

const WIDTH = 52;
const JSON_WORDS = { true: "true", false: "false", null: "null" };

/** Indented, but with short lists and objects, and lists of numbers, on one line. */
export function pretty(value, words = JSON_WORDS, step = "  ", indent = "") {
  if (value === null || typeof value === "boolean") return words[value];
  if (typeof value !== "object") return JSON.stringify(value);
  const isList = Array.isArray(value);
  const items = Object.entries(value).map(
    ([name, item]) => (isList ? "" : `${JSON.stringify(name)}: `) + pretty(item, words, step, indent + step),
  );
  const [open, close] = isList ? "[]" : "{}";
  const line = open + items.join(", ") + close;
  const numeric = isList && value.every((item) => typeof item === "number");
  if (numeric || !items.length || (indent && line.length <= WIDTH && !line.includes("\n"))) return line;
  return `${open}\n${items.map((item) => indent + step + item).join(",\n")}\n${indent}${close}`;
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
