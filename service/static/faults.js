// The server's faults in the page's own terms: at a line or a box, and with a box's label in place of its field.

import { attempt } from "./dom.js";
import { statementsIn } from "./fitting.js";
import { lineOf } from "./json.js";
import { SETTINGS } from "./settings.js";

const LABELS = Object.fromEntries(SETTINGS.map(({ name, label }) => [name, name === "normalize" ? "Rescale weights" : label]));
const REWORDINGS = [
  [/Give 't_end', or explicit 'times'\./, "Give a time."],
  [/\bt_end \((.*?)\) must be later than t_start/, "The end ($1) must be later than the start"],
  [/^Input should be a valid number.*/, "This must be a number, such as 2.5 or 1e-3."],
  [/^Input should be a valid integer.*/, "This must be a whole number."],
  [/^Input should be greater than or equal to/, "This must be at least"],
  [/^Input should be less than or equal to/, "This must be at most"],
  [/^Input should be/, "This must be"],
  [/'?\b(?:normalize(?:=|": ?)true)\b'?/, "“Rescale weights”"],
  [/\bUnknown field\b/, "Unknown option"],
];

/** A name of the user's own may equal a field's, so only words that the server uses for a field are replaced. */
export function worded(detail) {
  const text = REWORDINGS.reduce((it, [pattern, words]) => it.replace(pattern, words), detail);
  const field = /(?<=\b(?:[Gg]ive|[Ss]et|[Uu]se|[Pp]ass|[Rr]aise|[Ll]ower|with|or|needs|fewer|more|an?) )'(\w+)'|'(\w+)'(?= sets\b)/g;
  return text.replace(field, (quoted, first, name = first) => (Object.hasOwn(LABELS, name) ? `“${LABELS[name]}”` : quoted));
}

/** Resolves a fault to a `part` of the draft and a `line` in it, or to one of `settings`, where it can. */
export function located(fault, content, settings) {
  const steps = (fault.pointer ?? "").split("/").slice(1).filter((step, at) => at || !["chain", "job"].includes(step));
  const setting = settings.find(({ name }) => name === (fault.parameter ?? steps[0]))?.name;
  const detail = content.mode === "json" ? fault.detail : worded(fault.detail);
  if (fault.part && (!fault.pointer || (fault.part !== "options" && content.mode !== "json"))) {
    return { ...fault, detail, setting: fault.line ? undefined : setting };
  }
  if (content.mode === "reactions" && ["data", "observe", "estimate"].includes(steps[0])) {
    const [part, name] = steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
    return { detail, part, line: part === "data" ? fault.line : attempt(() => statementsIn(content[part], part).find((it) => it.name === name).line) };
  }
  // A line that comes with a pointer is a line inside that value, not of the editor.
  const part = content.mode === "json" ? "text" : "options";
  const line = fault.pointer && (lineOf(content[part], fault.pointer) ?? lineOf(content[part], `/${steps.join("/")}`));
  return line ? { detail, part, line } : { detail, setting };
}
