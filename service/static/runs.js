// Running the open draft, or following an earlier job, up to its result.
//
// A run is `{job, request, written, source, draft, title}`: the request as the server filled it in and as it was
// sent, the content that it was made from, and the draft that had that content. What is shown is a run and its result.

import { Problem, follow, get, jobPath, post } from "./api.js";
import { $ } from "./dom.js";
import { Draft } from "./drafts.js";
import * as form from "./form.js";
import * as output from "./output.js";
import { rateEquations, samplePaths } from "./overlays.js";
import { sameJob, seedOf, withSeed, withoutDefaults } from "./requests.js";
import * as sliders from "./sliders.js";
import { kindName } from "./summary.js";
import { contentOf, withValues } from "./writing.js";

const PARTIAL_MS = 700;

let attempt = new AbortController();
let underWay = null;

/** Takes over the page from whatever was being opened or followed. A job goes on, and stays in the list of jobs. */
export function begin(status = "") {
  attempt.abort();
  attempt = new AbortController();
  report(null, status);
  $("problem").hidden = true;
  return attempt.signal;
}

export const cancel = async () => underWay && post(`${jobPath(underWay.job.id)}/cancel`);

export function report(run, status) {
  underWay = run;
  if (!run && document.activeElement === $("cancel")) $("run").focus();
  $("cancel").hidden = $("progress").hidden = !run;
  $("progress").value = run?.job.progress ?? 0;
  $("status").textContent = status ?? (run.job.status === "queued" ? "Queued" : `${Math.floor(100 * run.job.progress)}%`);
  $("result").classList.toggle("stale", Boolean(run) && output.shown?.job.id !== run.job.id);
}

export function clear() {
  sliders.setUp(null);
  output.clear();
}

/** The content that this browser made a job from, if it still has it. */
export const sourceOf = (id) => Draft.find(`job.${id}`)?.content;

/** Resolves to whether a result is now on show. A draft that gives no seed gets `seed`, or else a random one. */
export async function run({ signal, seed } = {}) {
  const earlier = underWay;
  signal ??= begin();
  const { request, problem, content, draft } = await form.check();
  if (signal.aborted) return false;
  if (problem?.status === 401) throw problem;
  if (problem) {
    report(null, "Not run: see the message above");
    return earlier ? finish(earlier, signal) : false;
  }
  if (earlier?.draft === draft && earlier.own) post(`${jobPath(earlier.job.id)}/cancel`).catch(() => {});
  const job = await post("v1/jobs", withSeed(request, seedOf(request) ?? seed));
  if (signal.aborted) return post(`${jobPath(job.id)}/cancel`).then(() => false);
  new Draft(content, { id: `job.${job.id}` }).save();
  history[new URLSearchParams(location.search).has("job") ? "pushState" : "replaceState"](form.place(), "", `?job=${job.id}`);
  return finish({ job, written: request, source: content, draft, own: true }, signal);
}

/**
 * Follows a job from an address or the list. `open(content)` opens a draft for it or returns false, and is left out if one is open.
 * `linked` is what a link says that the job was made from.
 */
export async function reopen(id, signal, open, linked) {
  const job = await get(jobPath(id));
  const [written, own] = [await withoutDefaults(job.request), sourceOf(id)];
  const source = own ?? linked ?? new Draft(await contentOf(written, "")).content;
  if (signal.aborted) return;
  if (open && !open(source)) return;
  await finish({ job, written, source, draft: form.draft(), own: Boolean(own), derived: !own && !linked, doubtful: !own && Boolean(linked) }, signal);
}

/** Writes the sliders' values into the draft that the picture is of, and runs that in full with the same seed. */
export function keep() {
  const { draft, request } = output.shown;
  if (form.draft() !== draft) form.open(draft);
  form.change(withValues(draft.content, sliders.moved));
  return run({ seed: seedOf(request) });
}

/** Says so if the picture is not of the job in the form. While an edit is being checked, what was said stays. */
export function judge() {
  const [{ shown }, { verdict }, { content }] = [output, form, form.draft()];
  const of = shown?.base ?? shown;
  const asWritten = !of || (!of.doubtful && JSON.stringify(of.source) === JSON.stringify(content));
  if (!asWritten && verdict.content !== content && form.draft() === of.draft) return;
  const asUnderstood = () => verdict.content === content && verdict.understood && sameJob(verdict.request, verdict.understood.request, of.request);
  const outdated = !asWritten && !asUnderstood();
  $("outdated").hidden = !outdated;
  $("result").classList.toggle("outdated", outdated);
}

const partialOf = (job) => get(`${jobPath(job.id)}/result?partial=true`).catch(() => null);

/** Calls `draw` with the result so far, the less often the longer that takes. */
async function watchPartials(job, draw, wanted) {
  for (let pause = PARTIAL_MS; await new Promise((resolve) => setTimeout(() => resolve(wanted()), pause)); ) {
    const began = performance.now();
    const result = await partialOf(job);
    if (result?.partial && wanted()) await draw(result);
    pause = Math.max(PARTIAL_MS, 4 * (performance.now() - began), 1.1 * Math.min(pause, 5000));
  }
}

async function finish(started, signal) {
  const request = started.request ?? started.job.request;
  const title = (request.job ?? request).model?.name || started.source.title || kindName(request.kind);
  const run = { ...started, request, title, written: withSeed(started.written, seedOf(request)) };
  const wanted = () => !signal.aborted;
  const ode = rateEquations(request, wanted);
  const overlay = {};
  ode.then((found) => Object.assign(overlay, found));
  const show = (more) => {
    const [shown, again] = [{ ...run, ...overlay, ...more }, output.shown?.job.id === run.job.id];
    sliders.setUp(shown.result.partial ? null : shown);
    $("result").classList.remove("stale");
    const drawn = output.show(shown, again && shown.result.partial && !$("view").hidden);
    judge();
    return drawn.then(() => shown);
  };

  let job;
  let following = true;
  watchPartials(run.job, (result) => show({ result, running: true }), () => following && wanted());
  try {
    job = await follow(run.job, (seen) => wanted() && report({ ...run, job: { ...run.job, ...seen } }), signal);
  } finally {
    following = false;
    if (wanted() && job?.status !== "succeeded") report(null, { failed: "Failed", canceled: "Canceled" }[job?.status] ?? "");
  }
  if (signal.aborted) return false;
  if (job.status !== "succeeded") {
    const result = job.status === "canceled" && (await partialOf(job));
    if (signal.aborted) return false;
    if (result) await show({ job, result });
    else if (output.shown?.job.id === job.id) clear();
    if (job.status === "failed") throw new Problem(job.error);
    return false;
  }

  const result = await get(`${jobPath(job.id)}/result`);
  const paths = await samplePaths(job, result);
  if (signal.aborted) return false;
  const [drawn, hadOverlay] = [show({ job, result, ...paths }), Object.keys(overlay).length];
  report(null, "Done");
  const shown = await drawn;
  if (!hadOverlay) ode.then((late) => Object.assign(shown, late) === output.shown && Object.keys(late).length && output.show(shown, true));
  return true;
}
