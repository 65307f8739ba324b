// The job being written: its text, its settings, and what the server finds wrong with them.

import { Problem, post } from "./api.js";
import { $, counted, h, numberIn, tabs } from "./dom.js";
import { Editor } from "./editor.js";
import { lineOf, pretty } from "./json.js";
import { MODEL_KINDS, chainText, filter, importChain, importModel, modelText } from "./requests.js";

const MODES = { reactions: "Reactions", matrix: "Markov chain", json: "JSON" };
const CHAIN_SETTINGS = ["time", "orientation"];
const PAUSE_MS = 200;
const CHAIN_POINTS = 101;

const source = new Editor($("source"), "Model");
const options = new Editor($("options"), "More options, as JSON");
const fields = $("form").elements;
const texts = {
  reactions: "X = 100\nk = 0.5\n\nk, X --> 0\n",
  matrix: "state, sun, rain\nsun,   0.9, 0.1\nrain,  0.5, 0.5\n",
  json: "",
};
const optionsByKind = {};
let mode = "reactions";
let shownKind = "ensemble";
let detectedTime = "discrete";
let jsonIsOwn = false;
let lastGood = null;
let edits = 0;
let timer;

/** What the job is called: the example or file that it came from. */
export const origin = { title: "" };

const kind = () => (mode === "reactions" ? fields.kind.value : mode === "matrix" ? "markov_chain" : "");
const allSettings = () => [...$("settings").querySelectorAll("[name]")];
const settings = () => allSettings().filter((field) => !field.closest("[hidden]"));

function show(next = mode) {
  if (next !== mode) source.text = texts[next];
  mode = next;
  const tags = [kind(), mode === "matrix" && (fields.time.value || detectedTime)];
  for (const part of $("form").querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.split(" ").some((tag) => tags.includes(tag));
  }
  $("settings").hidden = mode === "json";
  $("source").classList.toggle("table", mode === "matrix");
  if (kind() !== shownKind) options.text = optionsByKind[(shownKind = kind())] ?? "";
  options.input.placeholder = mode === "matrix" ? '{"targets": ["rain"]}' : kind() === "ode" ? '{"points": 501}' : '{"passages": {"extinct": "X == 0"}}';
  if (options.text) $("more").open = true;
}

function setText(next, text) {
  texts[next] = text;
  show(next);
  source.text = text;
  $("source").scrollTo(0, 0);
  tabs($("modes"), MODES, mode, switchTo);
}

/** The JSON tab shows the job of the tab before it, unless it holds a job of its own. */
function switchTo(next) {
  if (next === "json" && !jsonIsOwn && lastGood) texts.json = pretty(lastGood);
  show(next);
  check();
}

/** Puts text in the editor as it is, so that any fault in it shows at its line. */
export function openText(next, text, title) {
  origin.title = title;
  jsonIsOwn = next === "json";
  for (const name of Object.keys(optionsByKind)) delete optionsByKind[name];
  options.text = "";
  if (next === "matrix") for (const name of [...CHAIN_SETTINGS, "initial"]) fields[name].value = "";
  setText(next, text);
}

/** Shows a request in the plainest tab that can hold all of it. */
export async function load(request, title) {
  const { model, chain, ...rest } = request;
  const isModel = MODEL_KINDS.includes(request.kind) && model;
  const text = isModel ? await modelText(model) : request.kind === "markov_chain" && chain && (await chainText(chain).catch(() => null));
  if (!text) return openText("json", pretty(request), title);
  openText(isModel ? "reactions" : "matrix", text, title);
  const given = { ...rest, ...filter(chain ?? {}, (name) => CHAIN_SETTINGS.includes(name)) };
  if (isModel) fields.kind.value = request.kind;
  else fields.time.value = given.time ??= "discrete";
  show();
  delete given.kind;
  for (const field of settings().filter(({ name }) => name !== "kind")) {
    const value = given[field.name] ?? "";
    const fits = field.dataset.type ? typeof value === "number" : typeof value === "string";
    field.value = fits ? value : "";
    if (field.selectedIndex < 0) field.value = "";
    const isDefault = field.selectedOptions?.[0].textContent === value;
    if (isDefault || field.value === String(value)) delete given[field.name];
  }
  options.text = optionsByKind[kind()] = Object.keys(given).length ? pretty(given) : "";
  $("more").open = Boolean(options.text);
}

/** Rewrites `name = number` in the reaction text, leaving all else as typed. False if a name has no such place. */
export function setValues(values) {
  let text = source.text;
  for (const [name, value] of values) {
    if (mode !== "reactions" || !/^[\p{L}\p{N}_]+$/u.test(name)) return false;
    const place = new RegExp(`(?<=^ *(?:(?:species|parameter|constant|variable) +)?${name} *= *)[-+.\\de]+(?= *(?:#|$))`, "gmu");
    if (text.match(place)?.length !== 1) return false;
    text = text.replace(place, String(value));
  }
  source.text = texts.reactions = text;
  return true;
}

/** The request, and warnings. Throws a Problem whose faults carry the editor they belong to. */
async function read() {
  const inEditor = (editor, problem) => {
    problem.errors = problem.errors?.map((fault) => ({ ...fault, editor }));
    throw problem;
  };
  const parsed = async (editor) => {
    // The server is asked first: it names the line of a slip, and refuses a key that is given twice.
    const problem = await post("v1/jobs/validate", editor.text, { "Content-Type": "application/json" }).then(() => null, (error) => error);
    if (problem && (editor === source || problem.errors.some(({ pointer, detail }) => !pointer || detail.endsWith("twice.")))) {
      inEditor(editor, problem);
    }
    return JSON.parse(editor.text);
  };
  if (mode === "json") return { request: await parsed(source), warnings: [] };

  const typed = settings().filter((field) => field.value.trim());
  const given = Object.fromEntries(typed.map(({ name, value, dataset }) => [name, dataset.type ? numberIn(value.trim()) : value]));
  const request = { kind: kind() };
  let imported;
  if (mode === "reactions") {
    imported = await importModel(source.text, "reactions").catch((problem) => inEditor(source, problem));
    if (imported.missing_at?.length) inEditor(source, new Problem({ errors: imported.missing_at, status: 422 }));
    Object.assign(request, { model: imported.model }, given);
  } else {
    const ofChain = filter(given, (name) => CHAIN_SETTINGS.includes(name));
    imported = await importChain(source.text, ofChain).catch((problem) => inEditor(source, problem));
    const chain = filter(imported.chain, (_, value) => value !== null);
    if (!ofChain.time && (chain.time ?? "discrete") !== detectedTime) {
      detectedTime = chain.time ?? "discrete";
      show(); // the other clock's settings
      return read();
    }
    Object.assign(request, { chain }, filter(given, (name) => !(name in ofChain) && name !== "t_end"));
    if ("t_end" in given) request.times = evenTimes(given.t_end);
    $("states").replaceChildren(...(chain.states ?? []).slice(0, 500).map((value) => h("option", { value })));
  }
  for (const [name, value] of Object.entries(options.text.trim() ? await parsed(options) : {})) {
    if (name in request) throw refusal(name, `'${name}' is set above as well. Keep one of the two.`, options);
    request[name] = value;
  }
  return { request, warnings: imported.warnings };
}

const refusal = (name, detail, editor) => new Problem({ status: 422, detail, errors: [{ pointer: `/${name}`, detail, editor }] });

function evenTimes(end) {
  if (!(end > 0)) throw refusal("t_end", "This must be a positive number.");
  return Array.from({ length: CHAIN_POINTS }, (_, at) => (at * end) / (CHAIN_POINTS - 1));
}

/** Validates the draft and shows what was found. Resolves to `{request}` or `{problem}`. */
export async function check() {
  clearTimeout(timer);
  const edit = ++edits;
  try {
    const { request, warnings } = await read();
    const understood = await post("v1/jobs/validate", request);
    if (edit === edits) {
      lastGood = request;
      report([], [...new Set([...warnings, ...understood.warnings])], describe(understood));
    }
    return { request };
  } catch (problem) {
    if (edit === edits) report(problem.errors ?? [{ detail: problem.message }], []);
    return { problem };
  }
}

function describe({ request, reactions }) {
  const { model, chain } = request.job ?? request;
  if (model) return `${counted(Object.keys(model.species).length, "species", "species")}, ${counted(reactions.length, "reaction")}`;
  const size = (chain?.states ?? chain?.matrix)?.length;
  return size ? counted(size, "state") : "Ready to run";
}

function report(faults, warnings, verdict) {
  const placed = faults.map(locate);
  for (const editor of [source, options]) editor.mark(placed.filter((fault) => fault.editor === editor && fault.line));
  for (const field of allSettings()) field.setAttribute("aria-invalid", placed.some((fault) => fault.field === field));
  if (placed.some((fault) => fault.editor === options)) $("more").open = true;
  $("faults").replaceChildren(
    ...placed.map((fault) => h("li", { className: "fault" }, link(fault), fault.detail)),
    ...(verdict ? [h("li", { className: "fine" }, verdict)] : []),
    ...warnings.map((warning) => h("li", { className: "warning" }, warning)),
  );
}

function locate(fault) {
  const steps = (fault.pointer ?? "").split("/");
  const name = fault.parameter ?? steps[steps[1] === "chain" ? 2 : 1];
  const field = settings().find((each) => each.name === name);
  if (fault.editor === source && mode !== "json") return { ...fault, field: fault.line ? undefined : field };
  if (fault.editor && !fault.pointer) return fault;
  // A line that comes with a pointer is a line inside that value, not of the editor.
  const editor = fault.editor ?? options;
  const line = fault.pointer && lineOf(editor.text, fault.pointer);
  return line ? { detail: fault.detail, editor, line } : { detail: fault.detail, field };
}

function link(fault) {
  const button = (text, onclick) => h("button", { type: "button", onclick }, text);
  if (fault.line) return button(`${fault.editor === options ? "Options, line" : "Line"} ${fault.line}`, () => fault.editor.goTo(fault));
  return fault.field && button(fault.field.labels[0].firstChild.textContent.trim(), () => fault.field.focus());
}

$("form").addEventListener("input", ({ target }) => {
  if (target === source.input) {
    texts[mode] = source.text;
    if (mode === "json") jsonIsOwn = Boolean(source.text.trim());
    origin.title = "";
    $("examples").value = "";
  }
  if (target === options.input) optionsByKind[kind()] = options.text;
  if (target.tagName === "SELECT") show();
  edits += 1;
  clearTimeout(timer);
  timer = setTimeout(check, PAUSE_MS);
});

setText(mode, texts[mode]);
