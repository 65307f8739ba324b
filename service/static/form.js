// The form shows one draft for each tab, passes the user's edits to it, and reports what the server makes of it.

import { $, attempt, counted, h, tabs } from "./dom.js";
import { Draft } from "./drafts.js";
import { Editor } from "./editor.js";
import { located, worded } from "./faults.js";
import { firstGuesses } from "./fitting.js";
import { pretty } from "./json.js";
import { read, valuesOf } from "./reading.js";
import { filter, importModel } from "./requests.js";
import { SETTINGS, USUAL, settingsFor, tagsOf } from "./settings.js";

const MODES = { reactions: "Reactions", matrix: "Markov chain", json: "JSON" };
const FIRST_TEXTS = { reactions: "X = 100\nk = 0.5\n\nk, X --> 0\n", matrix: "state, sun, rain\nsun,   0.9, 0.1\nrain,  0.5, 0.5\n", json: "" };
const PARTS = { text: "Line", options: "Options, line", data: "Data, line", observe: "Measured as, line", estimate: "Estimate, line" };
const PAUSE_MS = 200;

const editors = {
  text: new Editor($("source"), "Model"),
  options: new Editor($("options"), "More options, as JSON"),
  data: new Editor($("data"), "Data", "time, cases\n1, 4\n2, 9"),
  observe: new Editor($("observe"), "Measured as", "cases ~ poisson(I)"),
  estimate: new Editor($("estimate"), "Estimate", "beta ~ uniform(0.3, 3)"),
};
const boxes = Object.fromEntries(SETTINGS.map((setting) => [setting.name, boxFor(setting)]));
const drafts = {};
let mode = "reactions";
let cameFrom = "reactions";
let mirror = null;
let timer;

/** What the server last made of a draft: as `read` resolves, with the `draft` and its `content` at that time. */
export let verdict = {};

export const draftOf = (tab) => (drafts[tab] ??= new Draft({ mode: tab, text: FIRST_TEXTS[tab], settings: USUAL[tab] }));
export const draft = () => draftOf(mode);
const tags = () => tagsOf(draft().content, verdict.chain);
const announce = (what) => $("form").dispatchEvent(new Event(what));

function boxFor({ name, label, choices, type, span, rare, hint = "", placeholder = "", list }) {
  const box = choices
    ? h("select", { name }, Object.entries(choices).map(([value, text]) => h("option", { value }, text)))
    : h("input", { name, placeholder, title: hint, autocomplete: "off", type: type === "tick" ? "checkbox" : "text", ...(list && { list }) });
  const parts = type === "tick" ? [box, label] : [label, box];
  $(rare ? "rare" : "settings").append(h("label", { className: [span && `span-${span}`, type === "tick" && "check"].filter(Boolean).join(" ") }, parts));
  return box;
}

function render() {
  const { content, canUndo, edited } = draft();
  const shown = settingsFor(tags());
  for (const part of $("form").querySelectorAll("[data-for]")) part.hidden = !part.dataset.for.split(" ").some((tag) => tags().includes(tag));
  for (const setting of SETTINGS) {
    const [box, value] = [boxes[setting.name], content.settings[setting.name] ?? ""];
    box.parentNode.hidden = !shown.includes(setting);
    if (setting.type === "tick") box.checked = Boolean(value);
    else if (box.value !== value) box.value = value;
    if (box.selectedIndex < 0) box.selectedIndex = 0;
  }
  for (const [part, editor] of Object.entries(editors)) editor.text = content[part];
  $("source").classList.toggle("table", mode === "matrix");
  editors.options.input.placeholder = mode === "matrix" ? '{"targets": ["rain"]}' : '{"passages": {"extinct": "X == 0"}}';
  $("undo").disabled = !canUndo && !draft().replaced;
  $("undo").textContent = !canUndo && draft().replaced ? "Your draft" : "Undo";
  $("mirror").hidden = mode !== "json" || (draft() === mirror && !edited);
  $("mirror").textContent = `Show the ${MODES[cameFrom]} tab's job`;
}

function show(next) {
  drafts[(mode = next.content.mode)] = next;
  if (mode !== "json") cameFrom = mode;
  next.save();
  render();
  $("more").open = Boolean(next.content.options) || SETTINGS.some(({ name, rare }) => rare && next.content.settings[name]);
  $("source").scrollTo(0, 0);
  if ($("modes").dataset.mode !== mode) tabs($("modes"), MODES, ($("modes").dataset.mode = mode), switchTo);
  report([], []);
  announce("switched");
  return check();
}

/** Shows another draft in its tab. Undo leads back to the user's work, if that is what it replaces. */
export function open(next) {
  const last = drafts[next.content.mode];
  if (last !== next) next.replaced = last?.edited ? last : last?.replaced;
  return show(next);
}

/** Which drafts are open, for the browser's history. */
export const place = () => ({ mode, ids: Object.values(drafts).filter((it) => it !== mirror || it.edited || it === draft()).map(({ id }) => id) });

/** False if the drafts are no longer stored. */
export function restore({ mode: tab, ids = [] }) {
  const found = ids.map(Draft.find).filter(Boolean);
  const wanted = found.find(({ content }) => content.mode === tab);
  if (!wanted) return false;
  for (const each of found) drafts[each.content.mode] = each;
  show(wanted);
  return true;
}

/** The JSON tab shows the job of the tab before it, until it holds a job of its own. */
function switchTo(next) {
  $("modes").dataset.mode = next;
  const isFree = !drafts.json?.content.text.trim() || (drafts.json === mirror && !mirror.edited);
  return next === "json" && mode !== next && isFree ? showMirror() : show(draftOf(next));
}

async function showMirror() {
  const { content } = draftOf(cameFrom);
  // Until the server has read the text, and if it cannot, the job holds the text as it is.
  const asTyped = () => ({ kind: "markov_chain", ...valuesOf(content), [cameFrom === "matrix" ? "chain" : "model"]: content.text, ...attempt(() => JSON.parse(content.options)) });
  const mirrorOf = (request) => open((mirror = new Draft({ mode: "json", title: content.title, text: pretty(request ?? asTyped()) })));
  if (verdict.content === content) return mirrorOf(verdict.request);
  mirrorOf(null);
  const [first, { request }] = [mirror, await read(content)];
  if (request && draft() === first && !first.edited) mirrorOf(request);
}

/** Edits the open draft, as one step to undo. */
export function change(patch, where) {
  draft().change(patch, where);
  changed();
}

/** Gives the model a table to be fitted to, and lines to start from where the user has written none. */
export async function fitTo(data) {
  const fitted = draftOf("reactions");
  const model = await importModel(fitted.content.text).then((imported) => imported.model, () => undefined);
  if (draft() !== fitted) open(fitted);
  const { content } = fitted;
  change({ ...filter(firstGuesses(data, model), (part) => !content[part].trim()), data, settings: { ...content.settings, kind: "fit" } });
}

function changed() {
  render();
  announce("edited");
  clearTimeout(timer);
  timer = setTimeout(check, PAUSE_MS);
}

/** Validates the open draft and shows what was found. Resolves to the verdict. */
export async function check() {
  clearTimeout(timer);
  const [checked, { content }] = [draft(), draft()];
  const found = { ...(await read(content)), draft: checked, content };
  if (content !== draft().content) return found;
  verdict = found;
  render();
  $("states").replaceChildren(...(found.chain?.states ?? []).slice(0, 500).map((value) => h("option", { value })));
  report(found.problem?.errors ?? [], found.warnings ?? [], found.understood && describe(found));
  announce("checked");
  return found;
}

function describe({ understood: { request, reactions } }) {
  const { model, chain } = request.job ?? request;
  if (model) return [!model.indices && counted(Object.keys(model.species).length, "species", "species"), reactions && counted(reactions.length, "reaction")].filter(Boolean).join(", ");
  if (chain?.panel) return `${counted(chain.panel.state.length, "visit")} of ${counted(new Set(chain.panel.subject).size, "subject")}`;
  const size = (chain?.states ?? chain?.matrix)?.length;
  const reading = [chain?.time && `${chain.time} time`, chain?.matrix && chain.orientation !== "auto" && `read by ${chain.orientation}`];
  return size ? [counted(size, "state"), ...reading].filter(Boolean).join(", ") : "Ready to run";
}

function report(faults, warnings, fine) {
  const placed = faults.map((fault) => located(fault, draft().content, settingsFor(tags())));
  for (const [part, editor] of Object.entries(editors)) editor.mark(placed.filter((fault) => fault.part === part && fault.line));
  for (const [name, box] of Object.entries(boxes)) box.setAttribute("aria-invalid", placed.some(({ setting }) => setting === name));
  if (placed.some(({ part, setting }) => part === "options" || $("rare").contains(boxes[setting] ?? null))) $("more").open = true;
  $("faults").replaceChildren(
    ...placed.map((fault) => h("li", { className: "fault" }, link(fault), fault.detail)),
    ...(fine ? [h("li", { className: "fine" }, fine)] : []),
    ...warnings.map((warning) => h("li", { className: "warning" }, worded(warning), scaleOffer(warning))),
  );
}

function scaleOffer(warning) {
  const { settings } = draft().content;
  const onclick = () => (change({ settings: { ...settings, scale: "auto" } }), ($("more").open = true));
  return mode === "reactions" && !settings.scale && /\b(scale|rounded)\b/.test(warning) && [" ", h("button", { type: "button", onclick }, "Scale it to workable counts")];
}

function link(fault) {
  const button = (text, onclick) => h("button", { type: "button", onclick }, text);
  if (fault.line) return button(`${PARTS[fault.part]} ${fault.line}`, () => editors[fault.part].goTo(fault));
  return fault.setting && button(SETTINGS.find(({ name }) => name === fault.setting).label, () => boxes[fault.setting].focus());
}

/** Text that takes the place of most of a matrix is another matrix, of which the old one's settings say nothing. */
function textEdit({ title, settings, options, inherited }, text, isOther) {
  if (!isOther) return { text, title: title && `${title.replace(/, edited$/, "")}, edited` };
  const cleared = Object.fromEntries(inherited.map((name) => [name, ""]));
  return { text, title: "", settings: { ...settings, ...cleared }, options: cleared.options ?? options, inherited: [] };
}

function undo() {
  if (draft().canUndo) draft().undo(), changed();
  else if (draft().replaced) show(draft().replaced);
}

const redo = () => (draft().redo(), changed());

$("form").addEventListener("input", ({ target, inputType = "" }) => {
  const { content } = draft();
  const part = Object.keys(editors).find((name) => editors[name].input === target);
  const inherited = content.inherited.filter((name) => name !== (part ?? target.name));
  const isOther = part === "text" && editors.text.replacedMost(content.text);
  const where = !isOther && /^(insertText|insertComposition|deleteContent)/.test(inputType) && target;
  const value = target.type === "checkbox" ? (target.checked ? "true" : "") : target.value;
  if (part === "text") change(textEdit(content, value, isOther), where);
  else change({ inherited, ...(part ? { [part]: value } : { settings: { ...content.settings, [target.name]: value } }) }, where);
});

// The browser's own undo knows nothing of Keep or of other drafts, so the draft's takes its place.
$("form").addEventListener("beforeinput", (event) => {
  const step = { historyUndo: undo, historyRedo: redo }[event.inputType];
  if (step) event.preventDefault(), step();
});
addEventListener("keydown", (event) => {
  const isElsewhere = event.target.matches?.("dialog *, #output input[type=text], #output [list]");
  const step = (event.ctrlKey || event.metaKey) && !event.altKey && !isElsewhere && { z: event.shiftKey ? redo : undo, y: event.ctrlKey && redo }[event.key.toLowerCase()];
  if (step) event.preventDefault(), step();
});
addEventListener("draftsaved", () => ($("unsaved").hidden = !(draft().edited && draft().unsaved)));
$("undo").onclick = undo;
$("mirror").onclick = showMirror;

tabs($("modes"), MODES, ($("modes").dataset.mode = mode), switchTo);
render();
