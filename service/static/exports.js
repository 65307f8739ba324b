// Downloads, code and links. Each is of the picture on show, and none of them touches a draft.

import { Problem, follow, jobPath, post, send } from "./api.js";
import { download } from "./dom.js";
import { linkTo } from "./links.js";
import { seedOf } from "./requests.js";
import { csvOf } from "./tables.js";
import { withField, withValues } from "./writing.js";

/** A preview's job is deleted as soon as it is read. Its request gives the same numbers again, in a job that lasts. */
export function lastingJob(shown) {
  if (!shown.base) return Promise.resolve(shown.job);
  const again = async () => {
    const job = await follow(await post("v1/jobs", shown.written, { Prefer: "wait=10" }), () => {}, new AbortController().signal);
    if (job.status !== "succeeded") throw new Problem(job.error ?? { detail: "The job was canceled." });
    return job;
  };
  return (shown.lasting ??= again().catch((problem) => (delete shown.lasting, Promise.reject(problem))));
}

export async function saveCsv(shown, tables) {
  const job = await lastingJob(shown);
  const main = await (await send("GET", `${jobPath(job.id)}/result?format=csv${shown.result.partial ? "&partial=true" : ""}`)).blob();
  // A chain has no one table that holds its result, so the others follow the first, each under its title.
  const more = job.kind === "markov_chain" ? tables.map((table) => `\r\n${csvOf([[table.title]])}${csvOf([table.header, ...table.rows])}`) : [];
  download(new Blob([main, ...more], { type: "text/csv" }), `${job.kind}-${job.id}.csv`);
}

export function saveJson({ result, job, base }) {
  download(new Blob([JSON.stringify(result)], { type: "application/json" }), `${job.kind}-${base ? "preview" : job.id}.json`);
}

/** The content of a draft that would give the picture. */
function sourceOfPicture({ source, base, values, written }) {
  if (!base) return source;
  const differing = ["trajectories", "precision"].filter((name) => written[name] !== base.written[name]);
  return differing.reduce((content, name) => withField(content, name, written[name] ?? null), withValues(source, values));
}

export const linkOf = async (shown) => linkTo((await lastingJob(shown)).id, !shown.derived && sourceOfPicture(shown), seedOf(shown.request));
