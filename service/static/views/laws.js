// Distributions: at the last time, over time, and of passage times.

import { Figure, colour, heat, largest, plain } from "../charts.js";
import { number } from "../dom.js";

const UNSEEN = 1e-5;
const MOST_JOINT_BINS = 40;
const MOST_EXACT_BARS = 400;

const divisor = (a, b) => (b ? divisor(b, a % b) : a);

/** Equal bars, each spanning as many of the values' own steps as the next: otherwise they would form a comb. */
function binned(values, weights, most, step) {
  const span = values.at(-1) - values[0];
  if (!step && values.every(Number.isSafeInteger)) step = values.length > 2 ? values.reduce((it, value) => divisor(value - values[0], it), 0) : 1;
  step ||= span / (most - 1) || 1;
  const width = step * Math.ceil((Math.round(span / step) + 1) / most);
  const start = values[0] - step / 2;
  const y = [];
  values.forEach((value, at) => {
    const bar = Math.floor((value - start) / width);
    y[bar] = (y[bar] ?? 0) + weights[at];
  });
  return { x: Array.from(y, (_, bar) => start + (bar + 0.5) * width), y: Array.from(y, (sum) => sum ?? null), width };
}

/** The first and last place at which the weights can be seen. */
function seen(weights, share = UNSEEN) {
  const least = share * largest(weights);
  return [weights.findIndex((it) => it >= least), weights.findLastIndex((it) => it >= least) + 1];
}

function bars(names, on, colourOf, yTitle, barsOf) {
  const figure = new Figure(names.length, { columns: names.length === 4 ? 2 : 3, log: on.log });
  names.forEach((name, at) => {
    const { x, y, width } = barsOf(name);
    const few = x.length < 8 && { range: [x[0] - 2.5 * width, x.at(-1) + 2.5 * width], dtick: x.every(Number.isInteger) ? width : undefined };
    const add = figure.panel(at, name, at % figure.columns ? "" : yTitle, { showgrid: false, ...few });
    add({ type: "bar", x, y, width: width * (x.length > 50 ? 1 : 0.88), name: plain(name), marker: { color: colourOf(name), line: { width: 0 } } });
  });
  return figure;
}

function exactBars(values, law, on) {
  const range = seen(law, on.log ? 1e-12 : UNSEEN);
  return binned(values.slice(...range), law.slice(...range), MOST_EXACT_BARS);
}

export const final = {
  label: "Final distribution",
  names: ({ result }) => Object.keys(result.final ?? result.marginals),
  usual: 3,
  switches: () => ({ log: false }),
  figure({ result }, names, on, colourOf) {
    const figure = bars(names, on, colourOf, result.final ? "Trajectories" : "Probability", (name) => {
      if (!result.final) return exactBars(result.marginals[name].values, result.marginals[name].probabilities.at(-1), on);
      const { values, counts, bin_width } = result.final[name];
      const most = Math.round(Math.min(100, Math.max(12, 2 * Math.sqrt(result.matched ?? result.trajectories))));
      return binned(values, counts, most, bin_width);
    });
    figure.caption = `At time ${number(result.times.at(-1), 6)}`;
    return figure;
  },
};

export const joint = {
  label: "Joint",
  pick: "one",
  names: ({ result }) => (result.joint ?? []).map(({ names }) => names.join(" and ")),
  figure({ result }, [pair]) {
    const { names, correlation, final } = result.joint.find((it) => it.names.join(" and ") === pair);
    const figure = new Figure();
    const add = figure.panel(0, ...names, { showgrid: false }, { showgrid: false });
    const cells = final.counts.flatMap((row, i) => row.flatMap((count, j) => (count ? [[final.values[0][i], final.values[1][j], count]] : [])));
    const [x, y, z] = [0, 1, 2].map((at) => cells.map((cell) => cell[at]));
    const [xbins, ybins] = final.values.map((values, at) => {
      const { x: centres, width } = binned(values, values.map(() => 1), MOST_JOINT_BINS, final.bin_width[at]);
      return { start: centres[0] - width / 2, end: centres.at(-1) + width / 2, size: width };
    });
    add({ ...heat("Trajectories"), type: "histogram2d", histfunc: "sum", x, y, z, xbins, ybins, zmin: 0, hovertemplate: "%{z} at (%{x}, %{y})<extra></extra>" });
    figure.caption = `At time ${number(result.times.at(-1), 6)} · correlation ${number(correlation.at(-1), 3)}`;
    return figure;
  },
};

const longRunOf = (result) => result.quasi_stationary ?? result.stationary;

export const longRun = {
  label: "Long run",
  offered: ({ result }) => longRunOf(result),
  names: ({ result }) => Object.keys(longRunOf(result).marginals),
  usual: 3,
  switches: () => ({ log: false }),
  figure({ result }, names, on, colourOf) {
    const laws = longRunOf(result).marginals;
    const figure = bars(names, on, colourOf, "Probability", (name) => exactBars(laws[name].values, laws[name].probabilities, on));
    figure.caption = result.quasi_stationary ? "The quasi-stationary distribution: the long run, for as long as the process is not absorbed" : "The stationary distribution";
    return figure;
  },
};

export const marginals = {
  label: "Probabilities",
  pick: "one",
  names: ({ result }) => Object.keys(result.marginals),
  figure({ result }, [name]) {
    const { values, probabilities } = result.marginals[name];
    const peaks = probabilities.map(largest);
    const range = seen(values.map((_, at) => largest(probabilities.map((row, time) => row[at] / peaks[time]))), 1e-4);
    const figure = new Figure();
    const add = figure.panel(0, "Time", name, { showgrid: false, range: [result.times[0], result.times.at(-1)] }, { showgrid: false });
    // A certain start would otherwise take the whole colour scale for itself.
    const zmax = Math.min(1, 1.5 * peaks.toSorted((a, b) => a - b)[peaks.length >> 1]);
    const z = probabilities.map((row) => row.slice(...range));
    const hovertemplate = "P(%{y}) = %{z:.4~g} at time %{x}<extra></extra>";
    add({ ...heat(), x: result.times, y: values.slice(...range), z, transpose: true, zmin: 0, zmax, hovertemplate });
    add({ x: result.times, y: result.statistics[name].mean, name: "mean", line: { color: colour(1), width: 2 } });
    figure.caption = "The probability of each count at each time · line: the mean";
    return figure;
  },
};

export const passages = {
  label: "Passages",
  names: ({ result }) => Object.keys(result.passages ?? {}),
  switches: () => ({ log: false }),
  figure({ result, request }, names, on, colourOf) {
    const figure = new Figure(1, { over: "Time", log: on.log });
    const add = figure.panel(0, "Time", "Probability of having got there", {}, { rangemode: "tozero" });
    for (const name of names) add({ x: result.times, y: result.passages[name].cdf, name: plain(name), line: { color: colourOf(name), width: 2.4 } });
    figure.caption = names.map((name) => `${name}: ${request.passages[name]}`).join(" · ");
    return figure;
  },
};
