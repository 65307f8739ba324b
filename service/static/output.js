// The result on show: its views, the names and switches of the chosen view, and its summary.

import { get, jobPath, send } from "./api.js";
import { colour, darkMode, draw } from "./charts.js";
import { $, h, tabs } from "./dom.js";
import { lastingJob } from "./exports.js";
import { worded } from "./faults.js";
import { summarise } from "./summary.js";
import { tableElement } from "./tables.js";
import { SWITCHES, viewsOf } from "./views/index.js";

const USUAL_NAMES = 8;
const MOST_CHIPS = 24;

/** A run, as in runs.js, with its `result`, `paths` and `ode`. A preview has the run that it varies as its `base`. */
export let shown = null;
/** All of its tables. */
export let tables = [];

let first = null; // the run that `shown` stands in for: its defaults hold while a slider moves
let view = null;
let chosen = null; // the view that the user last turned to
let run = 0;
// What the user chose outlives a run, for as long as the names on offer stay the same.
const picked = new Map();
const switched = new Map();

/**
 * With `same`, `next` stands in for the result on show (as a preview, a later partial result, or
 * with an overlay that came late), and the controls and the zoom stay as they are.
 */
export async function show(next, same = false) {
  shown = next;
  const { facts, warnings, ...summary } = summarise(shown);
  tables = summary.tables;
  $("title").textContent = shown.title;
  $("partial").hidden = !shown.result.partial;
  $("partial").textContent = shown.running ? "So far" : "Canceled part-way";
  $("csv").disabled = Boolean(shown.running);
  $("empty").hidden = true;
  $("result").hidden = false;
  $("facts").textContent = facts;
  if (same) await redraw(); // before the tables change, or the chart's measuring would lay them out too
  if (shown !== next) return;
  const width = innerWidth > 860 ? 0.62 * innerWidth : innerWidth;
  $("summary").replaceChildren(...tables.map((table) => tableElement(table, width)));
  $("warnings").replaceChildren(...warnings.map((warning) => h("li", { className: "warning" }, worded(warning))));
  if (same) return;
  run += 1;
  first = shown;
  const views = viewsOf(shown);
  const opening = views.includes(chosen) ? chosen : (views.find(({ leads }) => leads?.(shown)) ?? views[0]);
  tabs($("views"), { ...views.map(({ label }) => label) }, String(views.indexOf(opening)), (at) => open((chosen = views[at])));
  $("view").hidden = !opening; // a partial result may have nothing to draw yet
  if (opening) await open(opening);
  else view = null;
}

/** For a job that has nothing to do with the last. */
export function clear() {
  [shown, view, chosen] = [null, null, null];
  $("result").hidden = true;
  $("empty").hidden = false;
  picked.clear();
  switched.clear();
}

const showsPictures = () => Boolean(view?.pictures);

function open(next) {
  view = next;
  $("view").setAttribute("aria-label", view.label);
  $("chart").hidden = showsPictures();
  $("pictures").replaceChildren();
  $("explore").classList.toggle("idle", showsPictures());
  showControls();
  return view.pictures ? showPictures() : redraw();
}

/** A generated network's species are too many or only numbered, and its observables say what it does. */
function usualOf(offered) {
  const { species = {}, observables = {} } = (shown.request.job ?? shown.request).model ?? {};
  const [names, observed] = [Object.keys(species), offered.filter((name) => Object.hasOwn(observables, name))];
  const isNetwork = names.length > USUAL_NAMES || names.every((name) => /^S\d+$/.test(name));
  return !isNetwork || !observed.length ? offered : view.pick ? [...new Set([...observed, ...offered])] : observed;
}

function choices() {
  const offered = view.names?.(shown);
  const usual = view.usual instanceof Function ? view.usual(shown) : view.usual;
  const key = JSON.stringify([view.label, offered]);
  const names = offered && (picked.get(key) ?? (view.usual instanceof Function ? offered : usualOf(offered)).slice(0, { one: 1, two: 2 }[view.pick] ?? usual ?? USUAL_NAMES));
  const defaults = Object.entries(view.switches?.(first, names) ?? {});
  const on = Object.fromEntries(defaults.map(([name, usual]) => [name, switched.get(view.label + name) ?? usual]));
  const colourOf = (name) => colour(offered.length <= MOST_CHIPS ? offered.indexOf(name) : names.indexOf(name));
  return { offered, key, names, on, colourOf };
}

async function redraw() {
  if (!shown || !view || view.pictures) return;
  const { names, on, colourOf } = choices();
  const figure = view.figure(shown, names, on, colourOf);
  $("caption").textContent = figure.caption;
  $("chart").setAttribute("aria-label", `${view.label}${names ? ` of ${names.join(", ")}` : ""}. ${figure.caption}`);
  for (const box of $("switches").querySelectorAll("input")) box.checked = on[box.name];
  await draw($("chart"), figure, JSON.stringify([run, view.label, names, on.apart, on.log, on.heat, on.last, on.shared, on.relative]));
}

function showControls() {
  const { offered, key, names, colourOf } = choices();
  const pick = (next, rebuild) => {
    picked.set(key, next);
    if (rebuild) showControls();
    redraw();
  };
  const menu = (title, at) => {
    const onchange = ({ target }) => pick(choices().names.with(at, target.value));
    const select = h("select", { onchange }, offered.slice(0, 2000).map((name) => h("option", { value: name, selected: name === names[at] }, name)));
    return h("label", { className: "check" }, title, select);
  };
  const chip = (name) => {
    const onchange = ({ target }) => {
      const others = view.pick ? [] : choices().names.filter((each) => each !== name);
      if (!target.checked && !others.length) target.checked = true;
      const next = new Set(target.checked ? [...others, name] : others);
      pick(offered.filter((each) => next.has(each)), offered.length > MOST_CHIPS);
      showSwitches();
    };
    const input = h("input", { type: view.pick ? "radio" : "checkbox", name: "drawn", checked: names.includes(name), onchange });
    const label = h("label", { className: "chip", title: name }, input, h("span", {}, name));
    label.style.setProperty("--colour", view.pick ? "var(--accent)" : colourOf(name));
    return label;
  };
  const finder = () => {
    const onchange = ({ target: { value } }) => {
      if (!offered.includes(value)) return;
      pick([...new Set([...(view.pick ? [] : names), value])], true);
      $("names").querySelector("[list]").focus();
    };
    const list = h("datalist", { id: "offered" }, offered.slice(0, 5000).map((value) => h("option", { value })));
    return [h("input", { list: "offered", placeholder: `Find among ${offered.length}…`, "aria-label": "Add a name", onchange }), list];
  };
  const pickers = () => {
    if (view.pick === "two") return [menu("Across", 0), menu("Up", 1)];
    return offered.length <= MOST_CHIPS ? offered.map(chip) : [...names.map(chip), ...finder()];
  };
  $("names").replaceChildren(...(offered ? pickers() : []));
  showSwitches();
}

function showSwitches() {
  const { on } = choices();
  const toggle = (name) => {
    const onchange = ({ target }) => (switched.set(view.label + name, target.checked), redraw());
    return h("label", { className: "check" }, h("input", { type: "checkbox", name, checked: on[name], onchange }), SWITCHES[name]);
  };
  $("switches").replaceChildren(...Object.keys(on).map(toggle));
}

async function showPictures() {
  const [opened, of] = [view, shown];
  $("caption").textContent = "";
  const job = await lastingJob(of);
  // The tokens in links expire, so fresh ones are asked for.
  const { plots } = (await get(jobPath(job.id)).catch(() => job)).links;
  if (view !== opened || shown?.written !== of.written) return;
  // Drawn for the room there is, or the lettering would shrink with the picture.
  const room = Math.max(320, Math.min(800, $("pictures").clientWidth));
  const sized = (name) => `${plots[name]}${plots[name].includes("?") ? "&" : "?"}width=${room}`;
  const figure = (name) => {
    const link = (format) => h("a", { href: plots[name].replace(/\.svg(?=\?|$)/, `.${format}`), download: `${name}.${format}` }, format.toUpperCase());
    const explain = (problem) => element.replaceChildren(h("p", { className: "caption" }, `${name}: ${problem.message}`));
    const image = h("img", { loading: "lazy", src: sized(name), alt: `The plot “${name}”`, onerror: () => send("GET", plots[name]).catch(explain) });
    const element = h("figure", {}, image, h("figcaption", {}, h("span", {}, name), link("svg"), link("png")));
    return element;
  };
  $("pictures").replaceChildren(...view.pictures(Object.keys(plots)).map(figure));
}

darkMode.addEventListener("change", () => shown && view && open(view));
