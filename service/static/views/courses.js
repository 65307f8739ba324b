// Values over time, and against each other.

import { Figure, band, bundle, faded, plain, sizesDiffer, theme, colour } from "../charts.js";
import { counted, number } from "../dom.js";

const SWINGS = 8;
const LARGEST_STEP = 4;

export const namesIn = (result) => Object.keys(result.values ?? result.statistics);
export const courseOf = (result, name) => (result.values ? result.values[name] : result.statistics[name].mean);
export const isLongRunOnly = ({ model, t_end, times }) => Boolean(model) && (t_end ?? times ?? null) === null;
const isEnsemble = ({ result }) => result.kind === "ensemble";

/** Whether a path swings up and down so often that those of different names would tangle. */
function isBusy(path = [0]) {
  const travel = path.reduce((sum, value, at) => sum + Math.abs(value - (path[at - 1] ?? value)), 0);
  return travel > SWINGS * (path.reduce((a, b) => Math.max(a, b)) - path.reduce((a, b) => Math.min(a, b)));
}

/** Steps say that a count holds until the next time, which is untrue where many jumps lie between. */
const holds = (path) => path.every((value, at) => !at || Math.abs(value - path[at - 1]) <= LARGEST_STEP);

export function spread({ mean, sd, quantiles = {} }) {
  const shares = Object.keys(quantiles).sort((a, b) => a - b);
  if (shares.length < 2) return { low: mean.map((it, at) => it - sd[at]), high: mean.map((it, at) => it + sd[at]), says: "± standard deviation" };
  const [least, most] = [shares[0], shares.at(-1)];
  return { low: quantiles[least], high: quantiles[most], says: `${number(100 * least)}–${number(100 * most)}% of trajectories` };
}

const overlays = (shown) => ({
  ...(isEnsemble(shown) && { paths: !shown.request.given }),
  ...(shown.result.kind !== "ode" && { ode: true }),
});

function caption(shown, on, parts) {
  if (on.paths && shown.paths) parts.push(`thin lines: ${counted(shown.paths.length, "sample path")}`);
  if (on.ode && shown.ode) parts.push("dashed: the rate equations");
  if (on.ode && shown.odeProblem) parts.push(`no rate equations: ${shown.odeProblem}`);
  return parts.join(" · ");
}

export const timeCourse = {
  label: "Time course",
  names: ({ result }) => namesIn(result),
  switches: (shown, names) => ({
    ...(shown.result.statistics && { band: true }),
    ...overlays(shown),
    apart: sizesDiffer(names.map((name) => courseOf(shown.result, name))) || names.some((name) => isBusy(shown.paths?.[0].values[name])),
    log: false,
  }),
  figure(shown, names, on, colourOf) {
    const { result, request, paths, ode } = shown;
    const isCount = (name) => Object.hasOwn(request.model.species, name);
    const unit = result.kind === "ode" ? "Amount" : names.every(isCount) ? "Count" : "Value";
    const [figure, panels] = Figure.overTime(names, on.apart, unit, on.log, result.times);
    const x = result.times;
    const parts = [result.kind === "ode" ? "The solution of the rate equations" : "Thick line: the mean"];
    names.forEach((name, at) => {
      const [add, color] = [panels[at], colourOf(name)];
      if (on.band) {
        const { low, high, says } = spread(result.statistics[name]);
        add(band(x, low, high, color, figure.count < names.length ? 0.09 : 0.16));
        parts[1] = `band: ${says}`;
      }
      if (on.paths && paths) {
        const ys = paths.map((path) => path.values[name]);
        const line = { color: faded(color, 0.45), width: 0.8, shape: isCount(name) && ys.every(holds) ? "hv" : "linear" };
        add(bundle(paths.map(() => x), ys, line));
      }
    });
    names.forEach((name, at) => {
      const [add, color] = [panels[at], colourOf(name)];
      add({ x, y: courseOf(result, name), name: plain(name), line: { color, width: 2.6 } });
      if (on.ode && ode) add({ x, y: ode.values[name], name: `${plain(name)}, ODE`, line: { color, width: 1.7, dash: "6px,4px" } });
    });
    figure.caption = caption(shown, on, parts);
    return figure;
  },
};

export const phase = {
  label: "Phase plane",
  offered: ({ result }) => namesIn(result).length > 1,
  pick: "two",
  names({ result, request }) {
    const isConstant = (name) => Boolean(request.model.species[name]?.constant);
    return namesIn(result).sort((a, b) => isConstant(a) - isConstant(b));
  },
  switches: overlays,
  figure(shown, [across, up], on) {
    const { result, paths, ode } = shown;
    const figure = new Figure();
    const add = figure.panel(0, across, up);
    const color = isEnsemble(shown) ? theme().ink : colour(0);
    const hover = { customdata: result.times, hovertemplate: "(%{x}, %{y}) at time %{customdata:.5~g}" };
    if (on.paths && paths) {
      paths.forEach(({ index, values }, at) =>
        add({ x: values[across], y: values[up], name: `path ${index}`, line: { color: faded(colour(at), 0.7), width: 1 }, ...hover }),
      );
    }
    if (on.ode && ode) add({ x: ode.values[across], y: ode.values[up], name: "ODE", line: { color, width: 1.7, dash: "6px,4px" }, ...hover });
    const [x, y] = [courseOf(result, across), courseOf(result, up)];
    add({ x, y, name: result.values ? "solution" : "mean", line: { color, width: 2.6 }, ...hover });
    add({ x: [x[0]], y: [y[0]], name: "start", marker: { size: 9, color: theme().card, line: { color, width: 2 } } });
    figure.caption = caption(shown, on, [result.values ? "The ring marks the start" : "Thick line: the mean, from the ring"]);
    return figure;
  },
};

export const convergence = {
  label: "Convergence",
  figure({ result }) {
    // The first few estimates are so wild that they would flatten all the rest.
    const from = result.convergence.samples.findIndex((count) => count >= Math.min(100, result.samples / 100));
    const [samples, estimate] = ["samples", "estimate"].map((member) => result.convergence[member].slice(from));
    const figure = new Figure(1, { over: "Samples" });
    const add = figure.panel(0, "Samples", "Estimate", { type: "log", hoverformat: ",", dtick: 1 }, { hoverformat: ".7~g" });
    const edge = (sign) => samples.map((count) => result.estimate + sign * 1.96 * result.sem * Math.sqrt(samples.at(-1) / count));
    add(band(samples, edge(-1), edge(1), colour(0)));
    add({ x: samples, y: edge(0), hoverinfo: "skip", line: { color: theme().ink, width: 1, dash: "6px,4px" } });
    add({ x: samples, y: estimate, name: "estimate", line: { color: colour(0), width: 2.2 } });
    figure.caption = "Dashed: the final estimate · band: the 95% range, which narrows as 1/√n";
    return figure;
  },
};
