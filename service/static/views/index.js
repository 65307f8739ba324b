// The views of each kind of result.
//
// A view has a `label`, and either a `figure(shown, names, switches, colourOf)` or `pictures(names)`, which picks
// from the server's plots. It may say when it is `offered`, when it `leads`, which `names` there are to `pick` from, and which
// `switches` it has, with their defaults.

import { arrays } from "./arrays.js";
import * as chains from "./chains.js";
import { convergence, isLongRunOnly, phase, timeCourse } from "./courses.js";
import * as fits from "./fits.js";
import { final, joint, longRun, marginals, passages } from "./laws.js";
import * as rare from "./rare.js";
import * as sensitivities from "./sensitivities.js";
import * as sweeps from "./sweeps.js";

const picture = (label, name) => ({ label, offered: ({ job, result }) => name in job.links.plots && !result.partial, pictures: () => [name] });
const figures = { label: "Figures", offered: ({ job, result }) => Object.keys(job.links.plots).length && !result.partial, pictures: (names) => names };

const VIEWS = {
  ensemble: [timeCourse, arrays, phase, final, joint, passages, figures],
  ode: [timeCourse, arrays, phase, figures],
  master_equation: [marginals, timeCourse, arrays, final, passages, longRun, figures],
  sweep: [sweeps.response, sweeps.lines, sweeps.heatMap, figures],
  markov_chain: [chains.rewards, chains.evolution, chains.stationary, chains.hitting, picture("Graph", "graph"), picture("Spectrum", "gershgorin"), chains.paths, figures],
  fit: [fits.fitted, fits.posterior, fits.pairs, fits.profiles, figures],
  rare_event: [rare.estimate, rare.paths, rare.byTime, figures],
  sensitivity: [sensitivities.tornado, sensitivities.overTime, figures],
  monte_carlo: [convergence, figures],
};

export const SWITCHES = {
  band: "Band", paths: "Paths", ode: "ODE", apart: "Panels", log: "Log scale", sampled: "Sampled",
  heat: "Heat map", shared: "Same scale", last: "Grid at the end", relative: "Relative",
};

export function viewsOf(shown) {
  const isTimeless = ["ode", "master_equation"].includes(shown.result.kind) && isLongRunOnly(shown.request);
  const views = isTimeless ? [longRun] : (VIEWS[shown.result.kind] ?? [figures]);
  return views.filter((view) => (!view.offered || view.offered(shown)) && view.names?.(shown)?.length !== 0);
}
