// Requests as people write them: without the defaults that the server fills in, and with their models as text.

import { post, send } from "./api.js";

const ESSENTIAL = [
  "kind", "model", "chain", "t_end", "times", "steps", "trajectories", "paths", "seed",
  "data", "time_column", "observe", "estimate", "goal", "likelihood", "condition", "unless",
];
// The server has written `set` into the model.
const WITHOUT_EFFECT = ["set", "keep", "labels", "retention_seconds", "import_warnings"];
const CHAIN_DEFAULTS = { time: "discrete", orientation: "auto", normalize: false };

export const filter = (object, wanted) => Object.fromEntries(Object.entries(object).filter(([name, value]) => wanted(name, value)));
export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** A job's own request, less whatever the server would fill in alike. */
export async function withoutDefaults(filled) {
  const request = filter(filled, (name, value) => value !== null && name !== "keep" && !(name === "paths" && !value));
  if (request.job) return { ...request, job: await withoutDefaults(request.job) };
  if (request.chain) request.chain = filter(request.chain, (name, value) => value !== null && value !== CHAIN_DEFAULTS[name]);
  const essential = filter(request, (name) => ESSENTIAL.includes(name));
  const defaults = await post("v1/jobs/validate", essential).then((answer) => answer.request, () => ({}));
  return filter(request, (name, value) => name in essential || !same(value, defaults[name]));
}

export const seedOf = (request) => request.seed ?? (request.job && seedOf(request.job)) ?? undefined;

export function withSeed(request, seed) {
  if (!Number.isInteger(seed) || seedOf(request) !== undefined) return request;
  return request.kind === "sweep" ? { ...request, job: withSeed(request.job, seed) } : { ...request, seed };
}

/** Whether a request, which the server `filled` in, asks for what an earlier job computed. No seed agrees with any. */
export function sameJob(request, filled, earlier) {
  const ignored = [...WITHOUT_EFFECT, ...(seedOf(request) === undefined ? ["seed"] : [])];
  const essence = ({ job, ...rest }) => [Object.entries(rest).filter(([name, value]) => value !== null && !ignored.includes(name)), job && essence(job)];
  return same(essence(filled), essence(earlier));
}

export const importModel = (file, settings = {}) => post(`v1/models/import?${new URLSearchParams(settings)}`, file);
export const importChain = (file, settings = {}) => post(`v1/chains/import?${new URLSearchParams(settings)}`, file);

/** Fails for a model that reaction text cannot say. */
export const modelText = (model) => send("POST", "v1/models/export?format=reactions", model).then((answer) => answer.text());

/** A table with aligned columns, or null unless the server reads the same chain back from it. */
export async function chainText({ states, matrix, transitions, time, orientation, ...rest }) {
  const settings = { time, orientation };
  if (Object.values(rest).some((value) => (value instanceof Object ? Object.keys(value).length : value))) return null;
  const labelled = () => [["state", ...states], ...matrix.map((row, at) => [states[at], ...row])];
  const rows = transitions ? [["from", "to", "weight"], ...transitions] : states ? labelled() : matrix;
  const cells = rows.map((row) => row.map((cell) => (/[",;#\n\t]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : String(cell))));
  const widths = cells[0].map((_, at) => cells.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0));
  const aligned = cells.map((row) => row.map((cell, at) => (at < row.length - 1 ? `${cell},`.padEnd(widths[at] + 2) : cell)).join(""));
  const text = `${aligned.join("\n")}\n`;
  const read = await importChain(text, filter(settings, (_, value) => value && value !== "auto")).then((answer) => answer.chain, () => null);
  const order = (chain) => chain.states ?? (chain.transitions && [...new Set(chain.transitions.flatMap((edge) => edge.slice(0, 2)))]);
  const intact = read && same(read.matrix ?? read.transitions, matrix ?? transitions) && (!states || same(order(read), states));
  return intact ? text : null;
}
