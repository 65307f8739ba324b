// The boxes below the editor. Each is named after its field of the request, and shows for the jobs that have it.

const SIMULATED = ["ensemble", "ode", "master_equation"];
export const MODEL_KINDS = { ensemble: "Stochastic ensemble", ode: "Rate equations (ODE)", master_equation: "Master equation" };

const auto = (...names) => ({ "": "auto", ...Object.fromEntries(names.map((name) => [name, name])) });

/**
 * A setting is text as typed. One with a `type` is a number or a tick; with `of`, it is for that importer.
 * A `rare` one stands with the further options.
 */
export const SETTINGS = [
  { name: "kind", label: "Compute", for: ["reactions"], choices: MODEL_KINDS, span: 2 },
  { name: "method", label: "Method", for: ["ensemble"], choices: auto("direct", "sorting_direct", "rssa", "rssa_cr", "tau_leap") },
  { name: "time", label: "Time", for: ["matrix"], choices: auto("discrete", "continuous"), of: "chain" },
  { name: "orientation", label: "Orientation", for: ["weights"], choices: auto("rows", "columns"), of: "chain" },
  { name: "initial", label: "Start in", for: ["matrix"], placeholder: "all alike", list: "states" },
  { name: "t_end", label: "End time", for: [...SIMULATED, "continuous"], type: "real" },
  { name: "trajectories", label: "Trajectories", for: ["ensemble"], type: "whole", placeholder: "100" },
  { name: "steps", label: "Steps", for: ["discrete"], type: "whole" },
  { name: "paths", label: "Sample paths", for: ["matrix"], type: "whole", placeholder: "none" },
  { name: "seed", label: "Seed", for: ["ensemble", "matrix"], type: "whole", placeholder: "random" },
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
  return mode === "json" ? [mode] : [mode, kindOf(content)];
}

export const settingsFor = (tags) => SETTINGS.filter((setting) => setting.for.some((tag) => tags.includes(tag)));
