// A fit: the data over the fitted band and its forecast, the posterior, and profile likelihoods.

import { Figure, band, colour, faded, plain, theme } from "../charts.js";
import { counted } from "../dom.js";
import { spread } from "./courses.js";

const MOST_POINTS = 5000;
const HALF_CHI_SQUARED_95 = 1.92;

/** Dates count days on the axis. */
function clockOf({ data, time_column, origin }) {
  const dates = data[time_column].filter((cell) => /^\d{4}-\d\d-/.test(cell));
  return dates.length ? `Days since ${origin ?? dates.reduce((first, date) => (date < first ? date : first))}` : "Time";
}

function drawBand(add, bands, name, tint, label, line = {}) {
  if (!bands?.statistics[name]) return null;
  const [x, { low, high, says }, { mean }] = [bands.times, spread(bands.statistics[name]), bands.statistics[name]];
  if (x.length > 1) add(band(x, low, high, tint));
  const error_y = x.length > 1 ? undefined : { array: [high[0] - mean[0]], arrayminus: [mean[0] - low[0]], color: tint };
  add({ x, y: mean, error_y, name: plain(label), line: { color: tint, width: 2.4, ...line } });
  return says.replace(" of trajectories", "");
}

export const fitted = {
  label: "Fit",
  offered: ({ result }) => result.fitted,
  names: ({ result, request }) => [...new Set([...Object.keys(request.observe), ...Object.keys(result.fitted.statistics)])],
  usual: ({ result, request }) => (result.fitted.series ? 1 : Math.min(6, Object.keys(request.observe).length)),
  switches: () => ({ log: false }),
  figure({ result, request }, names, on, colourOf) {
    const [title, { times, series, values: observed }] = [clockOf(request), result.observed];
    const labels = result.fitted.series && names.length === 1 ? Object.keys(result.fitted.series) : [null];
    const panels = names.flatMap((name) => labels.map((label) => ({ name, label })));
    const figure = new Figure(panels.length, { over: title, log: on.log, columns: panels.length > 6 ? 3 : panels.length > 2 ? 2 : 1 });
    let says;
    panels.forEach(({ name, label }, at) => {
      const add = figure.panel(at, title, label === null ? name : `${name}, ${label}`);
      const own = (bands) => (label === null ? bands : bands?.series?.[label]);
      says = drawBand(add, own(result.fitted), name, colourOf(name), name) ?? says;
      drawBand(add, own(result.prediction), name, colourOf(name), `${name}, forecast`, { dash: "6px,4px" });
      if (!Object.hasOwn(observed, name)) return;
      const values = observed[name];
      const rows = [...times.keys()].filter((row) => times[row] !== null && values[row] !== null && (label === null || series[row] === label));
      const drawn = rows.filter((_, place) => place % Math.ceil(rows.length / MOST_POINTS) === 0);
      const marker = { color: faded(theme().ink, drawn.length > 300 ? 0.25 : 1), size: drawn.length > 100 ? 4 : 7 };
      add({ x: drawn.map((row) => times[row]), y: drawn.map((row) => values[row]), mode: "markers", name: `${plain(name)}, data`, marker });
    });
    figure.caption = ["Dots: the data", "line: the fitted mean", says && `band: ${says}`, result.prediction && "dashed: the forecast"].filter(Boolean).join(" · ");
    return figure;
  },
};

export const posterior = {
  label: "Posterior",
  names: ({ result }) => Object.keys(result.draws ?? {}),
  usual: 6,
  figure({ result }, names, _, colourOf) {
    const figure = new Figure(names.length, { columns: names.length === 4 ? 2 : 3 });
    names.forEach((name, at) => {
      const add = figure.panel(at, name, at % figure.columns ? "" : "Draws", { showgrid: false });
      add({ type: "histogram", x: result.draws[name], nbinsx: 40, name: plain(name), marker: { color: colourOf(name) } });
    });
    figure.caption = counted(result.draws[names[0]].length, "draw");
    return figure;
  },
};

export const pairs = {
  label: "Pairs",
  offered: ({ result }) => Object.keys(result.draws ?? {}).length > 1,
  pick: "two",
  names: ({ result }) => Object.keys(result.draws),
  figure({ result: { draws } }, [across, up]) {
    const figure = new Figure();
    const [x, y] = [draws[across].slice(0, MOST_POINTS), draws[up].slice(0, MOST_POINTS)];
    figure.panel(0, across, up)({ x, y, mode: "markers", name: "draw", marker: { color: faded(colour(0), 0.35), size: 5 } });
    figure.caption = `${counted(x.length, "draw")} from the posterior`;
    return figure;
  },
};

export const profiles = {
  label: "Profiles",
  names: ({ result }) => Object.keys(result.profiles ?? {}),
  usual: 6,
  figure({ result }, names, _, colourOf) {
    const figure = new Figure(names.length, { columns: names.length === 4 ? 2 : 3 });
    names.forEach((name, at) => {
      const { values, log_likelihood } = result.profiles[name];
      const [add, edge] = [figure.panel(at, name, at % figure.columns ? "" : "Log-likelihood"), Math.max(...log_likelihood.filter(Number.isFinite)) - HALF_CHI_SQUARED_95];
      add({ x: values, y: log_likelihood, mode: "lines+markers", name: plain(name), line: { color: colourOf(name) } });
      add({ x: [values[0], values.at(-1)], y: [edge, edge], hoverinfo: "skip", line: { color: theme().ink, width: 1, dash: "6px,4px" } });
    });
    figure.caption = "Values above the dashed line form the 95% interval";
    return figure;
  },
};
