// Sliders for a model's numbers. Each move runs a small throwaway job with the same seed, and redraws.

import { throwaway } from "./api.js";
import { $, counted, h, numberIn } from "./dom.js";
import { worded } from "./faults.js";
import * as output from "./output.js";
import { PATHS_DRAWN, rateEquations, samplePaths } from "./overlays.js";
import { filter } from "./requests.js";

const SLIDING = ["ensemble", "ode", "master_equation", "markov_chain"];
const MOST_SLIDERS = 24;
const PREVIEW_TRAJECTORIES = 1000;
const PREVIEW_EVENTS = 2e7;
const PREVIEW_SECONDS = 0.3;
const DRAWN = ["result", "paths", "pathTimes", "ode", "odeProblem"];
const ODE_GRACE_MS = 25;

let base = null;
let moves = 0;
let busy = false;

/** The values that differ from those of the last run. */
export const moved = new Map();

/** Sliders for the result of a run, or none for null. */
export function setUp(shown) {
  base = shown;
  moves += 1;
  moved.clear();
  const model = (SLIDING.includes(shown?.request.kind) && (shown.request.model ?? shown.request.chain)) || {};
  const numbers = (section, whole) =>
    Object.entries(section ?? {})
      .map(([name, value]) => ({ name, start: value?.initial ?? value, whole }))
      .filter(({ name, start }) => typeof start === "number" && !hasOwnElements(section, name));
  const all = [...numbers(model.parameters), ...numbers(model.species, shown?.result.kind !== "ode"), ...numbers(model.variables)];
  const offered = all.slice(0, MOST_SLIDERS);
  $("explore").hidden = !offered.length;
  $("sliders").style.setProperty("--letters", Math.min(12, Math.max(2, ...offered.map(({ name }) => name.length))));
  $("sliders").replaceChildren(...offered.map(slider));
  say(all.length > offered.length ? `The first ${offered.length} of ${all.length}` : "");
}

/** To set a whole array would undo the values that its elements have of their own. */
function hasOwnElements(section, name) {
  const keys = name.includes("[") ? Object.keys(section).filter((key) => key.startsWith(name.replace(/\[.*/, "["))) : [];
  return keys.length > 1 && keys[0] === name;
}

/** Counts go in whole steps. Other values go from a tenth to ten times, or around zero if they are zero. */
function scaleOf(start, whole) {
  if (whole) return { min: 0, max: Math.max(2 * Math.round(start), 20), step: 1, place: (value) => value, value: (place) => place };
  if (!start) return { min: 0, max: 1, step: 0.01, place: (value) => value, value: (place) => place };
  const value = (place) => (place ? Number((start * 10 ** place).toPrecision(3)) : start);
  return { min: -1, max: 1, step: 0.02, place: (it) => Math.max(-1, Math.log10(it / start) || 0), value };
}

function slider({ name, start, whole }) {
  const { min, max, step, ...scale } = scaleOf(start, whole);
  const range = h("input", { type: "range", min, max, step, value: scale.place(start), "aria-label": name, "aria-valuetext": start });
  const box = h("input", { type: "text", value: start, "aria-label": `Value of ${name}` });
  const row = h("div", { className: "slider" }, h("span", { title: name }, name), range, box);
  const set = (value) => {
    box.setAttribute("aria-invalid", typeof value !== "number");
    if (typeof value !== "number") return;
    box.value = value;
    range.setAttribute("aria-valuetext", value);
    row.classList.toggle("moved", value !== start);
    if (value === start) moved.delete(name);
    else moved.set(name, value);
    preview();
  };
  range.oninput = () => set(scale.value(range.valueAsNumber));
  box.onchange = () => {
    const value = numberIn(box.value.trim(), whole);
    if (typeof value === "number") range.value = scale.place(value);
    set(value);
  };
  return row;
}

function say(text, bad = false) {
  Object.assign($("preview"), { textContent: text, className: bad ? "bad" : "" });
  $("keep").hidden = $("reset").hidden = !moved.size;
  $("view").classList.toggle("stale", bad);
}

function previewRequest() {
  const request = { ...base.written, set: { ...base.written.set, ...Object.fromEntries(moved) } };
  if (request.kind !== "ensemble") return request;
  const { trajectories, events, exact, compute_seconds } = base.result;
  // Events are the steadier measure of cost, but say nothing of leaps or of integrating variables.
  const share = exact ? PREVIEW_EVENTS / events : PREVIEW_SECONDS / compute_seconds;
  const affordable = Math.max(PATHS_DRAWN, Math.floor(share * trajectories));
  const size = Math.min(trajectories, PREVIEW_TRAJECTORIES, affordable);
  return { ...filter(request, (name) => name !== "precision"), trajectories: size, keep: PATHS_DRAWN };
}

/** One job at a time: moves made meanwhile are answered together by the next. */
async function preview() {
  moves += 1;
  if (busy) return;
  busy = true;
  for (let move; move !== moves && base; ) {
    move = moves;
    await redraw(base, move);
  }
  busy = false;
}

async function redraw(from, move) {
  const latest = () => move === moves;
  if (!moved.size) return say(""), output.show(from, true);
  const [written, values] = [previewRequest(), new Map(moved)];
  const request = { ...from.request, ...written, model: from.request.model };
  const read = async (job) => ({ result: job.result, ...(await samplePaths({ id: job.id, request }, job.result)) });
  const answered = throwaway(written, read, latest); // first, so that it gets the first free worker
  const ode = rateEquations(written, latest);
  const slow = setTimeout(() => base === from && $("view").classList.add("stale"), 400);
  try {
    const answer = await answered;
    if (!answer || base !== from) return;
    const early = await Promise.race([ode, new Promise((resolve) => setTimeout(resolve, ODE_GRACE_MS))]);
    if (base !== from) return;
    const shown = { ...filter(from, (name) => !DRAWN.includes(name)), base: from, request, written, values, ...answer };
    say(request.trajectories ? `A preview of ${counted(request.trajectories, "trajectory", "trajectories")}` : "A preview");
    await output.show({ ...shown, ...early }, true);
    if (!early) ode.then((late) => latest() && base === from && output.show({ ...shown, ...late }, true));
    $("chart").dispatchEvent(new CustomEvent("previewed", { detail: { latest: latest() } }));
  } catch (problem) {
    if (base === from) say(`Not drawn. ${worded(problem.errors?.[0].detail ?? problem.message)}`, true);
  } finally {
    clearTimeout(slow);
  }
}

$("reset").onclick = () => {
  setUp(base);
  output.show(base, true);
  $("sliders").querySelector("input").focus();
};
