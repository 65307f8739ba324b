// Running the job in the form, or following one from a link, up to its result.

import { Problem, follow, get, jobPath, post } from "./api.js";
import { $ } from "./dom.js";
import * as form from "./form.js";
import * as output from "./output.js";
import { rateEquations, samplePaths } from "./overlays.js";
import { withValues, withoutDefaults } from "./requests.js";
import * as sliders from "./sliders.js";
import { kindName } from "./summary.js";

let attempt = new AbortController();
let own = null;

/** The job under way, and the last run on show with its request as it was `written`. */
export const current = { job: null, shown: null, written: null };

/** Takes over from the run before, whose job is canceled if this page started it. */
export function begin() {
  attempt.abort();
  attempt = new AbortController();
  if (current.job && current.job.id === own) cancel().catch(() => {});
  report(null, "");
  $("problem").hidden = true;
  return attempt.signal;
}

export const cancel = async () => current.job && post(`${jobPath(current.job.id)}/cancel`);

function report(job, status) {
  current.job = job;
  if (!job && document.activeElement === $("cancel")) $("run").focus();
  $("cancel").hidden = $("progress").hidden = !job;
  $("progress").value = job?.progress ?? 0;
  $("status").textContent = status ?? (job.status === "queued" ? "Queued" : `${Math.floor(100 * job.progress)}%`);
  if (job) $("result").classList.add("stale");
}

/** Resolves to whether a result is now on show. */
export async function run(signal = begin(), visit = "pushState") {
  const { request, problem } = await form.check();
  if (signal.aborted) return false;
  if (problem?.status === 401) throw problem;
  if (problem) return report(null, "Not run: see the message above"), false;
  const job = await post("v1/jobs", request);
  if (signal.aborted) return post(`${jobPath(job.id)}/cancel`).then(() => false);
  own = job.id;
  const title = form.origin.title;
  if (visit) history[visit]({ title }, "", `?job=${job.id}`);
  return finish(job, request, title, signal);
}

export async function reopen(id) {
  const signal = begin();
  const job = await get(jobPath(id));
  const request = await withoutDefaults(job.request);
  if (signal.aborted) return;
  const title = history.state?.title ?? "";
  output.forgetChoices();
  await form.load(request, title);
  form.check();
  await finish(job, request, title, signal);
}

/** Makes the sliders' values those of the model, and runs it in full. */
export async function keep() {
  if (!form.setValues(sliders.moved)) {
    // The form may have been edited since the run, and those edits must not be lost.
    const { request } = await form.check();
    await form.load(withValues(request?.model ? request : current.written, sliders.moved), form.origin.title);
  }
  return run();
}

async function finish(started, request, title, signal) {
  const wanted = () => !signal.aborted;
  const ode = rateEquations(started.request, wanted);
  let job;
  try {
    job = await follow(started, (seen) => wanted() && report(seen), signal);
  } finally {
    if (wanted()) report(null, { succeeded: "Done", failed: "Failed", canceled: "Canceled" }[job?.status] ?? "");
  }
  if (signal.aborted) return false;
  if (job.status === "failed") throw new Problem(job.error);
  if (job.status === "canceled") return $("result").classList.remove("stale"), false;

  const result = await get(`${jobPath(job.id)}/result`);
  const shown = { job, request: job.request, result, ...(await samplePaths(job, result)) };
  if (signal.aborted) return false;
  Object.assign(current, { shown, written: withSeed(request, job.request) });
  $("title").textContent = (job.request.job ?? job.request).model?.name || title || kindName(job.kind);
  $("result").classList.remove("stale");
  sliders.setUp(shown);
  ode.then((overlay) => {
    Object.assign(shown, overlay);
    if (current.shown === shown && !sliders.moved.size) output.show(shown, true);
  });
  await output.show(shown);
  return true;
}

/** So that code copied from the page gives the numbers on the page. */
function withSeed(request, filled) {
  if (request.job) return { ...request, job: withSeed(request.job, filled.job) };
  return Number.isInteger(filled.seed) ? { ...request, seed: filled.seed } : request;
}
