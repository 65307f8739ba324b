// A rare event: how its estimate settled, the paths that got there, and its probability over time.

import { Figure, band, bundle, colour, faded, theme } from "../charts.js";
import { counted, number } from "../dom.js";

export const estimate = {
  label: "Estimate",
  offered: ({ result }) => result.convergence.runs.length,
  figure({ result: { convergence, probability, ci95 } }) {
    const figure = new Figure(1, { over: "Runs" });
    const add = figure.panel(0, "Independent runs", "Probability", { hoverformat: "," }, { range: [0, 2 * ci95[1]], hoverformat: ".4~g" });
    const ends = [convergence.runs[0], convergence.runs.at(-1)];
    add(band(ends, [ci95[0], ci95[0]], [ci95[1], ci95[1]], colour(0)));
    add({ x: ends, y: [probability, probability], hoverinfo: "skip", line: { color: theme().ink, width: 1, dash: "6px,4px" } });
    add({ x: convergence.runs, y: convergence.probability, name: "estimate", line: { color: colour(0), width: 2.2 } });
    figure.caption = `Dashed: the last estimate, ${number(probability, 3)} · band: its 95% interval`;
    return figure;
  },
};

export const paths = {
  label: "Paths to it",
  names: (shown) => Object.keys(shown.paths?.[0]?.values ?? {}),
  usual: 4,
  figure({ paths, pathTimes, request }, names, _, colourOf) {
    const [figure, panels] = Figure.overTime(names, true, "", false, pathTimes);
    names.forEach((name, at) => panels[at](bundle(paths.map(() => pathTimes), paths.map(({ values }) => values[name]), { color: faded(colourOf(name), 0.7), width: 1.2 })));
    figure.caption = `${counted(paths.length, "path")} that reached ${request.condition}`;
    return figure;
  },
};

export const byTime = {
  label: "By time",
  offered: ({ result }) => result.cdf,
  switches: () => ({ log: false }),
  figure({ result, request }, _, on) {
    const figure = new Figure(1, { over: "Time", log: on.log });
    figure.panel(0, "Time", "Probability", {}, { hoverformat: ".3~g" })({ x: result.times, y: result.cdf, name: "reached", line: { color: colour(0), width: 2.4 } });
    figure.caption = `The chance of having reached ${request.condition}. Early values are less precise than the last`;
    return figure;
  },
};
