// What is drawn over a result, and fetched apart from it: a few sample paths, and the rate equations' solution.

import { get, jobPath, throwaway } from "./api.js";
import { filter } from "./requests.js";

export const PATHS_DRAWN = 5;
const MOST_PATH_VALUES = 500_000;
const SHARED_WITH_ODE = ["model", "set", "increments", "t_start", "t_end", "points", "times", "record"];
const ODE_SECONDS = 20;

export async function samplePaths({ id, request }, result) {
  const has = result.kind === "ensemble" || result.paths > 0;
  const values = (result.times?.length ?? request.steps ?? request.times?.length ?? request.points) * (request.record?.length ?? 1);
  const limit = Math.min(PATHS_DRAWN, Math.floor(MOST_PATH_VALUES / values));
  const page = has && limit && (await get(`${jobPath(id)}/trajectories?limit=${limit}`).catch(() => null));
  return page ? { paths: page.trajectories, pathTimes: page.times } : {};
}

/** Resolves to `{ode}`, or to `{odeProblem}` for a model that has no rate equations. */
export async function rateEquations(request, wanted) {
  if (!["ensemble", "master_equation"].includes(request.kind)) return {};
  const job = { kind: "ode", ...filter(request, (name) => SHARED_WITH_ODE.includes(name)), rtol: 1e-6 };
  const deadline = performance.now() + 1000 * ODE_SECONDS;
  try {
    const ode = await throwaway(job, ({ result }) => result, () => wanted() && performance.now() < deadline);
    return ode ? { ode } : { odeProblem: `they take over ${ODE_SECONDS} s to solve.` };
  } catch (problem) {
    return { odeProblem: problem.errors[0].detail };
  }
}
