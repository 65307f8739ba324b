// From a draft to the request that it stands for. Each fault names the `part` of the draft that it is in.

import { Problem, get, post, refusal } from "./api.js";
import { numberIn } from "./dom.js";
import { fitMembers } from "./fitting.js";
import { filter, importChain, importModel } from "./requests.js";
import { kindOf, settingsFor, tagsOf } from "./settings.js";

const CHAIN_POINTS = 101;

export const evenTimes = (end) => Array.from({ length: CHAIN_POINTS }, (_, at) => (at * end) / (CHAIN_POINTS - 1));

const within = (part) => (problem) => {
  problem.errors = problem.errors?.map((fault) => ({ ...fault, part }));
  throw problem;
};

let published;

/** For each kind of job, the names of its request's fields. */
async function fieldsOfKinds() {
  published ??= await get("openapi.json");
  const requests = Object.entries(published.components.schemas).filter(([name, it]) => /Request\b/.test(name) && it.properties?.kind?.const);
  return Object.fromEntries(requests.map(([, { properties }]) => [properties.kind.const, Object.keys(properties)]));
}

async function parsed(content, part) {
  // The server is asked first: it names the line of a slip, and refuses a key that is given twice.
  const problem = await post("v1/jobs/validate", content[part], { "Content-Type": "application/json" }).then(() => null, (error) => error);
  if (problem && (part === "text" || problem.errors.some(({ pointer, detail }) => !pointer || detail.endsWith("twice.")))) within(part)(problem);
  return JSON.parse(content[part]);
}

/** The settings that apply and are filled in: the request's own, or those `of` an importer. */
export function valuesOf(content, { of, chain } = {}) {
  const value = ({ name, type }) => {
    const typed = content.settings[name].trim();
    return [name, type === "tick" ? true : type === "names" ? typed.match(/(?:[^\s,[]|\[.*?\])+/g) : type ? numberIn(typed, type === "whole") : typed];
  };
  return Object.fromEntries(settingsFor(tagsOf(content, chain)).filter((it) => it.of === of && content.settings[it.name]?.trim()).map(value));
}

async function modelJob(content, options) {
  const kind = kindOf(content);
  const imported = await importModel(content.text, valuesOf(content, { of: "model" })).catch(within("text"));
  const { kind: _, job_kind = "ensemble", to, predict, ...given } = valuesOf(content);
  const ofFit = kind === "fit" ? { ...fitMembers(content, options), ...(predict && { predict: { t_end: predict } }) } : {};
  const supplied = { ...options.set, ...ofFit.estimate };
  const gaps = imported.missing_at.filter((_, at) => !Object.hasOwn(supplied, imported.missing[at]));
  if (gaps.length) within("text")(new Problem({ errors: gaps, status: 422 }));
  const job = { kind: kind === "sensitivity" ? job_kind : kind, model: imported.model, ...given, ...ofFit };
  const isCounted = ![job.kind, job.method, job.likelihood].includes("ode");
  const warnings = imported.warnings.filter((warning) => isCounted || !imported.count_warnings.includes(warning));
  if (kind !== "sensitivity") return { request: job, warnings };
  const plain = Object.keys(filter(job.model.parameters ?? {}, (name, value) => typeof value === "number" && !name.includes("[")));
  return { request: { kind, job, ...(to ? { to } : !options.scenarios && !options.ranges && { to: plain }) }, warnings };
}

async function chainJob(content, found) {
  const general = valuesOf(content, { of: "chain" });
  let imported = await importChain(content.text, general).catch(within("text"));
  found.chain = imported.chain;
  const ofVisits = valuesOf(content, { of: "visits", chain: found.chain });
  if (Object.keys(ofVisits).length) imported = await importChain(content.text, { ...general, ...ofVisits }).catch(within("text"));
  const chain = filter(imported.chain, (_, value) => value !== null);
  const { t_end, ...given } = valuesOf(content, { chain });
  if (t_end !== undefined && !(t_end > 0)) throw refusal("This must be a positive number.", { pointer: "/t_end" });
  return { request: { kind: "markov_chain", chain, ...given, ...(t_end && { times: evenTimes(t_end) }) }, warnings: imported.warnings };
}

/** Options stay as typed when the kind of job changes. Those that only other kinds have are passed over, with a note. */
async function withOptions({ request, warnings }, options) {
  const fields = Object.keys(options).length ? await fieldsOfKinds() : {};
  const takes = ({ kind }, name) => fields[kind].includes(name);
  const holder = (name) => (request.job && !takes(request, name) ? request.job : request);
  const idle = (name) => holder(name).model && !takes(holder(name), name) && Object.values(fields).flat().includes(name);
  for (const [name, value] of Object.entries(options)) {
    if (idle(name)) continue;
    if (name in holder(name)) throw refusal(`“${name}” is set above as well. Keep one of the two.`, { part: "options", pointer: `/${name}` });
    holder(name)[name] = value;
  }
  const unused = Object.keys(options).filter(idle).map((name) => `“${name}”`);
  return { request, warnings: [...warnings, ...(unused.length ? [`Kept, but not used in this computation: ${unused.join(", ")}.`] : [])] };
}

/**
 * Resolves to `{request, understood, warnings}` or to `{problem}`. `understood` is the answer of the server's validation.
 * A matrix that could be read is in `chain` either way.
 */
export async function read(content) {
  const found = {};
  try {
    let job;
    if (content.mode === "json") job = { request: await parsed(content, "text"), warnings: [] };
    else {
      const options = content.options.trim() ? await parsed(content, "options") : {};
      job = await withOptions(await (content.mode === "matrix" ? chainJob(content, found) : modelJob(content, options)), options);
    }
    found.request = job.request;
    const understood = await post("v1/jobs/validate", job.request);
    return { ...found, understood, warnings: [...new Set([...job.warnings, ...understood.warnings])] };
  } catch (problem) {
    if (!problem.errors) throw problem;
    return { ...found, problem };
  }
}
