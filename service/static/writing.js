// From a request to a draft that stands for it, and from a slider's values to the few characters that they change.

import { attempt } from "./dom.js";
import { fitTexts } from "./fitting.js";
import { pretty, spanOf, withMember } from "./json.js";
import { evenTimes } from "./reading.js";
import { chainText, filter, modelText, same } from "./requests.js";
import { MODEL_KINDS, USUAL, settingsFor, tagsOf } from "./settings.js";

/** A request with its fields as the form has them: a sensitivity's beside those of its job, and a forecast as its end. */
function flattened({ job, predict, ...own }) {
  const inner = own.kind === "sensitivity" && job?.model && { ...job, job_kind: job.kind };
  const grid = filter(predict ?? {}, (_, value) => value !== null);
  return { ...inner, ...own, ...(predict && { predict: same(Object.keys(grid), ["t_end"]) ? grid.t_end : predict }) };
}

/** A draft's content in the plainest tab that can hold all of the request. */
export async function contentOf(request, title) {
  const { model, chain, ...given } = flattened(request);
  const hasBounds = Object.values(request.estimate ?? {}).some((prior) => prior.bounds); // which a prior's text cannot say
  const mode = Object.hasOwn(MODEL_KINDS, request.kind) && model && !hasBounds ? "reactions" : request.kind === "markov_chain" && chain && "matrix";
  const text = mode && (await (mode === "reactions" ? modelText(model) : chainText(chain)).catch(() => null));
  if (!text) return { mode: "json", text: pretty(request), title };
  if (mode === "matrix") {
    delete given.kind;
    Object.assign(given, { time: "discrete" }, filter(chain, (name) => ["time", "orientation"].includes(name)));
    if (given.times && same(given.times, evenTimes(given.times.at(-1)))) [given.t_end] = [given.times.at(-1), delete given.times];
  }
  const content = { mode, title, text, settings: { ...USUAL[mode], kind: request.kind, job_kind: given.job_kind, time: given.time } };
  if (request.kind === "fit") {
    Object.assign(content, fitTexts(given));
    for (const name of ["data", "observe", "estimate"]) delete given[name];
  }
  for (const { name, type, choices, usual = "auto" } of settingsFor(tagsOf(content))) {
    const value = choices && given[name] === usual ? "" : given[name];
    const fits = choices ? Object.hasOwn(choices, value) : type === "names" ? Array.isArray(value) : typeof value === (type ? "number" : "string");
    content.settings[name] = fits ? [value].flat().join(", ") : "";
    if (fits) delete given[name];
  }
  const options = Object.keys(given).length ? pretty(given) : "";
  return { ...content, options, inherited: mode === "matrix" ? ["time", "orientation", "initial", "options"] : [] };
}

const NUMBER = String.raw`[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?`;
const PROSE = /"(?:[^"\\\n]|\\.)*"|#.*|\/\/.*|\bthen\b[^;\n]*|^\s*(?:\w+\s*:\s*)?at\b.*/gm;

/** The text with another number in its one `name = number`, or null if it has no such place. */
function withNumber(text, name, value) {
  const code = text.replace(PROSE, (prose) => prose.replace(/./g, " "));
  const spelt = name.replace(/[^\p{L}\p{N}_]/gu, (mark) => (mark === " " ? "" : String.raw` *\u{${mark.codePointAt(0).toString(16)}} *`));
  const place = String.raw`(?:^|[;,])[ \t]*(?:(?:species|parameter|constant|variable) +)?${spelt}[ \t]*=[ \t]*(${NUMBER})[ \t]*(?=[;,]|$)`;
  const found = [...code.matchAll(new RegExp(place, "dgmu"))];
  return found.length === 1 ? text.slice(0, found[0].indices[1][0]) + value + text.slice(found[0].indices[1][1]) : null;
}

/** Where a JSON request gives a name its number: in `set`, if it is there or nowhere else. */
function pathOf(text, name) {
  const inModel = ["parameters", "species", "variables"].flatMap((section) => [["model", section, name], ["model", section, name, "initial"]]);
  const isNumber = (path) => typeof attempt(() => JSON.parse(text.slice(...spanOf(text, path).value))) === "number";
  return (!spanOf(text, ["set", name]) && [...inModel, ["chain", "parameters", name]].find(isNumber)) || ["set", name];
}

/** The content with other parameters or initial values, and all else as typed. `values` is a Map. */
export function withValues(content, values) {
  let { text, options } = content;
  for (const [name, value] of values) {
    // A scale changes the text's numbers on their way to the model, and so to the sliders.
    const inText = content.mode === "reactions" && !content.settings.scale?.trim() && !spanOf(options, ["set", name]);
    const changed = content.mode === "json" ? withMember(text, pathOf(text, name), value) : inText && withNumber(text, name, value);
    if (changed) text = changed;
    else options = withMember(options, ["set", name], value);
  }
  return { ...content, text, options };
}

/** The content with a field of the request set, in its box if it has one. */
export function withField(content, name, value) {
  const path = attempt(() => JSON.parse(content.text).kind) === "sweep" ? ["job", name] : [name];
  if (content.mode === "json") return { ...content, text: withMember(content.text, path, value) };
  const hasBox = settingsFor(tagsOf(content)).some((setting) => setting.name === name) && !spanOf(content.options, [name]);
  return hasBox ? { ...content, settings: { ...content.settings, [name]: String(value) } } : { ...content, options: withMember(content.options, [name], value) };
}
