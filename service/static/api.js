// The public API, as the workbench uses it. Paths are relative, so the page also works under a prefix.

const KEY = "jumpchain.key";
const THROWAWAY_SECONDS = 30;
const RETRY_MS = 1000;
const DRAWING_MS = 120;

/** An RFC 9457 problem from the server, or one made here in the same shape. */
export class Problem extends Error {
  constructor({ title, detail, status, errors }) {
    super(detail);
    Object.assign(this, { title, status, errors: errors?.length ? errors : [{ detail }] });
  }
}

/** A fault found by the page itself, at a `pointer`, or at a `line` of a `part` of the draft. */
export const refusal = (detail, place) => new Problem({ status: 422, detail, errors: [{ detail, ...place }] });

export const key = {
  get: () => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY) ?? "",
  remembered: () => localStorage.getItem(KEY) !== null,
  set(value, remember) {
    sessionStorage.removeItem(KEY);
    localStorage.removeItem(KEY);
    if (value) (remember ? localStorage : sessionStorage).setItem(KEY, value);
  },
};

/** Sends a plain object as JSON, and text or a file as it is. Throws a Problem unless the answer is a success. */
export async function send(method, path, body, headers = {}) {
  if (body?.constructor === Object) {
    body = JSON.stringify(body);
    headers = { "Content-Type": "application/json", ...headers };
  }
  if (key.get()) headers = { Authorization: `Bearer ${key.get()}`, ...headers };
  const response = await fetch(path, { method, body, headers }).catch(() => {
    watchServer();
    throw new Problem({ title: "No answer", detail: "The server cannot be reached. Is it still running?" });
  });
  if (response.status > 501) watchServer();
  if (response.ok) return response;
  const fallback = { status: response.status, detail: `The server answered ${response.status}.` };
  throw new Problem({ ...fallback, ...(await response.json().catch(() => ({}))) });
}

let watching = false;

/** Sends the page a `server` event if the server turns out to be down, and another when it is back. */
export async function watchServer() {
  if (watching) return;
  watching = true;
  const isUp = () => fetch("readyz", { cache: "no-store" }).then(({ ok }) => ok, () => false);
  if (!(await isUp())) {
    dispatchEvent(new CustomEvent("server", { detail: { up: false } }));
    do await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    while (!(await isUp()));
    dispatchEvent(new CustomEvent("server", { detail: { up: true } }));
  }
  watching = false;
}

export const get = async (path, headers) => (await send("GET", path, undefined, headers)).json();
export const post = async (path, body, headers) => (await send("POST", path, body, headers)).json();
export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;
export const hasEnded = (job) => !["queued", "running"].includes(job.status);

/** Reports each change of a job until it ends, or until `signal` aborts. Resolves to the job as last seen. */
export async function follow(job, report, signal) {
  while (!hasEnded(job) && !signal.aborted) {
    report(job);
    await new Promise((resolve) => {
      const events = new EventSource(job.links.progress);
      const stop = () => resolve(events.close());
      events.addEventListener("progress", (event) => report(JSON.parse(event.data)));
      events.addEventListener("end", stop);
      // The browser reconnects by itself, unless it was turned away: the link's token may have expired.
      events.addEventListener("error", () => (watchServer(), events.readyState === EventSource.CLOSED && setTimeout(stop, RETRY_MS)));
      signal.addEventListener("abort", stop);
    });
    // The job outlives a restart of the server, and so does the wait for it.
    job = await get(jobPath(job.id)).catch((problem) => (problem.status < 500 ? Promise.reject(problem) : job));
  }
  return job;
}

/**
 * Runs a job that is wanted for a moment only, and resolves to `read(job)`, or to null once `wanted()` is false.
 * The job is deleted either way, and expires soon by itself should the page be closed first.
 */
export async function throwaway(request, read, wanted) {
  const wait = { Prefer: "wait=1, return=minimal" };
  let job = await post("v1/jobs", { ...request, retention_seconds: THROWAWAY_SECONDS }, wait);
  try {
    while (!hasEnded(job)) {
      if (!wanted()) return null;
      job = await get(jobPath(job.id), wait);
    }
    if (job.status !== "succeeded") throw new Problem(job.error ?? { detail: "The job was canceled." });
    job.result ??= await get(`${jobPath(job.id)}/result`);
    return await read(job);
  } finally {
    // A finished job can wait until its result has been drawn.
    setTimeout(() => send("DELETE", jobPath(job.id)).catch(() => {}), hasEnded(job) ? DRAWING_MS : 0);
  }
}
