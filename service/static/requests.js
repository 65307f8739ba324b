// Requests as people write them: without the defaults that the server fills in, and with their models as text.

import { post, send } from "./api.js";

export const MODEL_KINDS = ["ensemble", "ode", "master_equation"];
const ESSENTIAL = ["kind", "model", "chain", "t_end", "times", "steps", "trajectories", "paths", "seed"];
const CHAIN_DEFAULTS = { time: "discrete", orientation: "auto", normalize: false };

export const filter = (object, wanted) => Object.fromEntries(Object.entries(object).filter(([name, value]) => wanted(name, value)));
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);

/** A job's own request, less whatever the server would fill in alike. */
export async function withoutDefaults(filled) {
  const request = filter(filled, (name, value) => value !== null && name !== "keep" && !(name === "paths" && !value));
  if (request.job) return { ...request, job: await withoutDefaults(request.job) };
  if (request.chain) request.chain = filter(request.chain, (name, value) => value !== null && value !== CHAIN_DEFAULTS[name]);
  const essential = filter(request, (name) => ESSENTIAL.includes(name));
  const defaults = await post("v1/jobs/validate", essential).then((answer) => answer.request, () => ({}));
  return filter(request, (name, value) => name in essential || !same(value, defaults[name]));
}

/** The same request with other parameters or initial values. `values` is a Map. */
export function withValues(request, values) {
  const set = (section = {}) =>
    Object.fromEntries(
      Object.entries(section).map(([name, old]) => {
        if (!values.has(name)) return [name, old];
        return [name, typeof old === "object" ? { ...old, initial: values.get(name) } : values.get(name)];
      }),
    );
  const sections = ["species", "parameters", "variables"].filter((name) => request.model[name]);
  return { ...request, model: { ...request.model, ...Object.fromEntries(sections.map((name) => [name, set(request.model[name])])) } };
}

export const importModel = (file, format) => post(`v1/models/import${format ? `?format=${format}` : ""}`, file);
export const importChain = (file, settings = {}) => post(`v1/chains/import?${new URLSearchParams(settings)}`, file);

/** Null for a model that reaction text cannot say. */
export const modelText = (model) => send("POST", "v1/models/export?format=reactions", model).then((answer) => answer.text(), () => null);

/** A table with aligned columns, or null unless the server reads the same chain back from it. */
export async function chainText({ states, matrix, transitions, sequences, ...settings }) {
  if (sequences || settings.normalize) return null;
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
