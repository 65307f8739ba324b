// The result on show: its views, the names and switches of the chosen view, and its summary.

import { get, jobPath, send } from "./api.js";
import { colour, darkMode, draw } from "./charts.js";
import { $, h, tabs } from "./dom.js";
import { summarise } from "./summary.js";
import { SWITCHES, viewsOf } from "./views/index.js";

const USUAL_NAMES = 8;
const MOST_CHIPS = 24;

let shown = null;
let first = null; // the run that `shown` stands in for: its defaults hold while a slider moves
let view = null;
let keepsView = true;
let run = 0;
// What the user chose outlives a run, for as long as the names on offer stay the same.
const picked = new Map();
const switched = new Map();

/**
 * Shows `{job, request, result, paths, ode}`. With `same`, it stands in for the result on show (as a preview, or
 * with an overlay that came late), and the controls and the zoom stay as they are.
 */
export async function show(next, same = false) {
  shown = next;
  const { facts, tables, warnings } = summarise(shown);
  $("empty").hidden = true;
  $("result").hidden = false;
  $("facts").textContent = facts;
  if (same) await redraw(); // before the tables change, or the chart's measuring would lay them out too
  if (shown !== next) return;
  $("summary").replaceChildren(...tables);
  $("warnings").replaceChildren(...warnings.map((warning) => h("li", { className: "warning" }, warning)));
  if (same) return;
  run += 1;
  first = shown;
  const views = viewsOf(shown);
  const opening = keepsView && views.includes(view) ? view : views[0];
  keepsView = true;
  tabs($("views"), { ...views.map(({ label }) => label) }, String(views.indexOf(opening)), (at) => open(views[at]));
  await open(opening);
}

/** For a job that has nothing to do with the last. */
export function forgetChoices() {
  keepsView = false; // the view itself stays, since the last result is on show until the next arrives
  picked.clear();
  switched.clear();
}

export const showsPictures = () => Boolean(view?.pictures);

function open(next) {
  view = next;
  $("view").setAttribute("aria-label", view.label);
  $("chart").hidden = showsPictures();
  $("pictures").replaceChildren();
  $("explore").classList.toggle("idle", showsPictures());
  showControls();
  return view.pictures ? showPictures() : redraw();
}

function choices() {
  const offered = view.names?.(shown);
  const key = JSON.stringify([view.label, offered]);
  const names = offered && (picked.get(key) ?? offered.slice(0, { one: 1, two: 2 }[view.pick] ?? view.usual ?? USUAL_NAMES));
  const defaults = Object.entries(view.switches?.(first, names) ?? {});
  const on = Object.fromEntries(defaults.map(([name, usual]) => [name, switched.get(view.label + name) ?? usual]));
  const colourOf = (name) => colour(offered.length <= MOST_CHIPS ? offered.indexOf(name) : names.indexOf(name));
  return { offered, key, names, on, colourOf };
}

async function redraw() {
  if (view.pictures) return;
  const { names, on, colourOf } = choices();
  const figure = view.figure(shown, names, on, colourOf);
  $("caption").textContent = figure.caption;
  $("chart").setAttribute("aria-label", `${view.label}${names ? ` of ${names.join(", ")}` : ""}. ${figure.caption}`);
  for (const box of $("switches").querySelectorAll("input")) box.checked = on[box.name];
  await draw($("chart"), figure, JSON.stringify([run, view.label, names, on.apart, on.log]));
}

function showControls() {
  const { offered, key, names, on, colourOf } = choices();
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
  const toggle = (name) => {
    const onchange = ({ target }) => (switched.set(view.label + name, target.checked), redraw());
    return h("label", { className: "check" }, h("input", { type: "checkbox", name, checked: on[name], onchange }), SWITCHES[name]);
  };
  $("names").replaceChildren(...(offered ? pickers() : []));
  $("switches").replaceChildren(...Object.keys(on).map(toggle));
}

async function showPictures() {
  const [opened, { job }] = [view, shown];
  $("caption").textContent = shown.previewed ? "These are of the last run. Keep the new values to redraw them." : "";
  // The tokens in links expire, so fresh ones are asked for.
  const { plots } = (await get(jobPath(job.id)).catch(() => job)).links;
  if (view !== opened || shown.job !== job) return;
  const figure = (name) => {
    const link = (format) => h("a", { href: plots[name].replace(/\.svg(?=\?|$)/, `.${format}`), download: `${name}.${format}` }, format.toUpperCase());
    const explain = (problem) => element.replaceChildren(h("p", { className: "caption" }, `${name}: ${problem.message}`));
    const image = h("img", { loading: "lazy", src: plots[name], alt: `The plot “${name}”`, onerror: () => send("GET", plots[name]).catch(explain) });
    const element = h("figure", {}, image, h("figcaption", {}, h("span", {}, name), link("svg"), link("png")));
    return element;
  };
  $("pictures").replaceChildren(...view.pictures(Object.keys(plots)).map(figure));
}

darkMode.addEventListener("change", () => shown && open(view));
