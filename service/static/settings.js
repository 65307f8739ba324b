// The boxes below the editor. Each is named after its field of the request, and shows for the jobs that have it.

const SIMULATIONS = { ensemble: "Stochastic ensemble", ode: "Rate equations (ODE)", master_equation: "Master equation" };
const LIKELIHOODS = { "": "Particles", master_equation: "Master eq.", ode: "ODE" };
export const MODEL_KINDS = { ...SIMULATIONS, fit: "Fit to data", rare_event: "Chance of a rare event", sensitivity: "Sensitivity to parameters" };

const auto = (...names) => ({ "": "auto", ...Object.fromEntries(names.map((name) => [name, name])) });

/**
 * A setting is text as typed. One with a `type` is a number, a list of names or a tick; with `of`, it is for that importer.
 * A `rare` one stands with the further options.
 */
export const SETTINGS = [
  { name: "kind", label: "Compute", for: ["reactions"], choices: MODEL_KINDS, span: 2 },
  { name: "job_kind", label: "Of", for: ["sensitivity"], choices: { ensemble: "Ensemble", ode: "ODE", master_equation: "Master eq." } },
  { name: "to", label: "Parameters", for: ["sensitivity"], type: "names", placeholder: "all", span: 2 },
  { name: "goal", label: "Find", for: ["fit"], choices: { "": "Posterior", maximum: "Best fit", evaluate: "Likelihood" }, usual: "posterior" },
  { name: "likelihood", label: "By", for: ["fit"], choices: LIKELIHOODS, usual: "particle_filter" },
  { name: "predict", label: "Forecast to", for: ["fit"], type: "real", placeholder: "no forecast" },
  { name: "relative_error", label: "Relative error", for: ["rare_event"], type: "real", placeholder: "0.05" },
  { name: "condition", label: "Event", for: ["rare_event"], placeholder: "such as X >= 80", span: 2 },
  { name: "unless", label: "Unless first", for: ["rare_event"], placeholder: "never" },
  { name: "method", label: "Method", for: ["ensemble"], choices: auto("direct", "sorting_direct", "rssa", "rssa_cr", "tau_leap", "ode") },
  { name: "time", label: "Time", for: ["matrix"], choices: auto("discrete", "continuous"), of: "chain" },
  { name: "orientation", label: "Orientation", for: ["weights"], choices: auto("rows", "columns"), of: "chain" },
  { name: "initial", label: "Start in", for: ["matrix"], placeholder: "all alike", list: "states" },
  { name: "t_end", label: "End time", for: [...Object.keys(SIMULATIONS), "rare_event", "continuous"], type: "real" },
  { name: "trajectories", label: "Trajectories", for: ["ensemble"], type: "whole", placeholder: "100" },
  { name: "steps", label: "Steps", for: ["discrete"], type: "whole" },
  { name: "paths", label: "Sample paths", for: ["matrix"], type: "whole", placeholder: "none" },
  { name: "seed", label: "Seed", for: ["ensemble", "fit", "rare_event", "matrix"], type: "whole", placeholder: "random" },
  { name: "exact", label: "Entered exactly", for: ["visits"], of: "visits", placeholder: "no state", hint: "States, such as death, whose entry is timed exactly" },
  { name: "covariates", label: "Covariates", for: ["visits"], of: "visits", placeholder: "none", hint: "The columns whose hazard ratios are wanted" },
  { name: "allowed", label: "Allowed moves", for: ["visits"], of: "visits", placeholder: "such as 1->2, 2->1, 2->3", span: 3 },
  ...["subject", "time", "state"].map((role) => ({ name: `${role}_column`, label: `Column of ${role}s`, for: ["matrix"], of: "chain", placeholder: "auto", rare: true })),
  { name: "sequences", label: "Observed sequences are in", for: ["matrix"], choices: auto("rows", "columns"), of: "chain", span: 2, rare: true },
  { name: "scale", label: "Scale", for: ["reactions"], type: "real", of: "model", placeholder: "none", hint: "Molecules in one unit of the model's amounts, or auto", rare: true },
  { name: "normalize", label: "Rescale weights, such as counts", for: ["weights"], type: "tick", of: "chain", span: 2 },
];

export const USUAL = {
  reactions: { kind: "ensemble", t_end: "10", trajectories: "1000" },
  matrix: { steps: "20", t_end: "10" },
  json: {},
};

export const kindOf = ({ mode, settings }) => (mode === "matrix" ? "markov_chain" : Object.hasOwn(MODEL_KINDS, settings.kind) ? settings.kind : "ensemble");

/** What decides which parts of the form apply. `chain` is what a matrix's text was found to hold. */
export function tagsOf(content, chain) {
  const { mode, settings } = content;
  if (mode === "matrix") return [mode, settings.time || (chain?.time ?? "discrete"), chain?.panel ? "visits" : "weights"];
  if (mode === "json") return [mode];
  return [mode, kindOf(content), ...(kindOf(content) === "sensitivity" ? [settings.job_kind || "ensemble"] : [])];
}

export const settingsFor = (tags) => SETTINGS.filter((setting) => setting.for.some((tag) => tags.includes(tag)));
