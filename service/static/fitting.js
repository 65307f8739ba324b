// A fit as the form has it: a table of data, and lines such as `cases ~ poisson(I)` and `beta ~ uniform(0.3, 3)`.

import { refusal } from "./api.js";
import { numberIn } from "./dom.js";
import { csvOf } from "./tables.js";

const TIME_COLUMN = /^(time|date|days?|weeks?|hours?|years?|t)\b/i;
const STATE_COLUMN = /^(state|status|stage|from|to)$/i;
const FIRST_ESTIMATED = 3;

const cellsOf = (line) => line.split(/[,;\t]/.test(line) ? /[,;\t]/ : /\s+/).map((cell) => cell.trim().replace(/^"(.*)"$/, "$1"));
const rowsIn = (text) => text.slice(0, 20_000).split(/\r?\n/).filter((line) => line.trim() && !line.trimStart().startsWith("#")).map((line) => cellsOf(line.trim()));

/**
 * A table of measurements has a column of times, unless one is `expected`.
 * One with a column of states is of a chain, and a lone t may be a state.
 */
export function looksLikeData(text, expected) {
  const [header = []] = rowsIn(text);
  const hasTime = header.some((name, at) => TIME_COLUMN.test(name) && !/[=>]/.test(name) && (name.length > 1 || !at));
  return (hasTime ? header.length > 1 : expected) && !header.some((name) => STATE_COLUMN.test(name));
}

/** The name, right-hand side and number of each line that says something. */
export function statementsIn(text, part) {
  const lines = text.split("\n").map((line, at) => ({ code: line.replace(/#.*/, "").trim(), line: at + 1 }));
  const seen = new Set();
  return lines.filter(({ code }) => code).map(({ code, line }) => {
    const [, name, value] = code.match(/^"?(.+?)"?\s*[~=]\s*(.+)$/) ?? [];
    if (!name) throw refusal(part === "observe" ? "Write a column and its law, as in cases ~ poisson(I)." : "Write a name and its prior, as in beta ~ uniform(0.3, 3).", { part, line });
    if (seen.has(name)) throw refusal(`“${name}” has a line already.`, { part, line });
    seen.add(name);
    return { name, value, line };
  });
}

function measurement({ name, value, line }) {
  if (value.includes("?")) throw refusal(`In place of the ?, put what “${name}” measures: a species, or a formula such as 0.5*I.`, { part: "observe", line });
  return [name, value];
}

/** The members of a fit's request that its three editors stand for. */
export function fitMembers({ data, observe, estimate }, options) {
  if (!data.trim()) throw refusal("Drop a file of data on the page, or paste a table under Data.", { part: "data" });
  const times = rowsIn(data)[0].filter((name) => TIME_COLUMN.test(name));
  return {
    data,
    ...(times.length && !times.includes("time") && !options.time_column && { time_column: times[0] }),
    observe: Object.fromEntries(statementsIn(observe, "observe").map(measurement)),
    estimate: Object.fromEntries(statementsIn(estimate, "estimate").map(({ name, value }) => [name, value])),
  };
}

/** The reverse, for a request whose data are columns or text. */
export function fitTexts({ data, observe, estimate = {} }) {
  const columns = Object.values(data);
  const priorText = (laws) => typeof laws === "string" ? laws : Object.entries(laws).filter(([, it]) => it !== null).map(([law, numbers]) => `${law}(${[numbers].flat().join(", ")})`)[0];
  return {
    data: typeof data === "string" ? data : csvOf([Object.keys(data), ...columns[0].map((_, row) => columns.map((column) => column[row]))]),
    observe: Object.entries(observe).map(([name, law]) => `${name} ~ ${law}\n`).join(""),
    estimate: Object.entries(estimate).map(([name, laws]) => `${name} ~ ${priorText(laws)}\n`).join(""),
  };
}

/** Lines to start from: counts as Poisson, other values with normal errors, and each parameter within a factor of ten. */
export function firstGuesses(data, model = {}) {
  const [header, ...rows] = rowsIn(data);
  const names = ["species", "variables", "observables"].flatMap((section) => Object.keys(model[section] ?? {}));
  const time = header.includes("time") ? "time" : header.find((name) => TIME_COLUMN.test(name));
  const measured = header.map((name, at) => [name, rows.map((row) => numberIn(row[at] ?? "")).filter(Number.isFinite)]).filter(([name, values]) => name && name !== time && values.length);
  const law = ([column, values]) => {
    const seen = names.find((name) => name === column) ?? names.find((name) => name.toLowerCase() === column.toLowerCase()) ?? (names.length === 1 ? names[0] : "?");
    const sd = Number((0.1 * (Math.max(...values) - Math.min(...values)) || 1).toPrecision(1));
    return `${column} ~ ${values.every((it) => Number.isInteger(it) && it >= 0) ? `poisson(${seen} + 0.001)` : `normal(${seen}, ${sd})`}\n`;
  };
  const bound = (value) => Number(value.toPrecision(2));
  const rates = Object.entries(model.parameters ?? {}).filter(([name, value]) => typeof value === "number" && value > 0 && !name.includes("["));
  return {
    observe: measured.map(law).join(""),
    estimate: rates.slice(0, 20).map(([name, value], at) => `${at < FIRST_ESTIMATED ? "" : "# "}${name} ~ loguniform(${bound(value / 10)}, ${bound(value * 10)})\n`).join(""),
  };
}
