// The cases of a sweep side by side.

import { Figure, band, plain, ramp } from "../charts.js";
import { number } from "../dom.js";
import { courseOf, isLongRunOnly, spread } from "./courses.js";

const MOST_LINES = 40;
const MOST_BANDS = 5;

export const caseLabel = (values) => Object.entries(values).map(([name, value]) => `${name} = ${number(value)}`).join(", ");
const isChain = (job) => job.kind === "markov_chain";

export function outcomesIn({ request: { job }, result }) {
  const first = succeeded(result)[0]?.result;
  return [...new Set(isChain(job) ? [...Object.keys(job.rewards ?? {}), ...(first?.evolution || first?.stationary?.length === 1 ? first.states : [])] : [...Object.keys(job.passages ?? {}), ...job.record])];
}

/** When the outcomes are taken. */
export function horizonOf({ t_end, times, steps }) {
  const end = t_end ?? times?.at(-1) ?? steps ?? null;
  return end === null ? "In the long run" : `At time ${number(end, 6)}`;
}

const isPassage = (job, name) => Object.hasOwn(job.passages ?? {}, name);
const succeeded = (result) => result.cases.filter((each) => each.result);
const axesOf = ({ grid }) => (Array.isArray(grid) ? grid.map(({ name, values }) => [name, values]) : Object.entries(grid ?? {}));

export function outcomeLabel(job, name) {
  if (isChain(job)) return Object.hasOwn(job.rewards ?? {}, name) ? name : `P(${name})`;
  return job.kind === "ode" ? (isPassage(job, name) ? `time of ${name}` : name) : isPassage(job, name) ? `P(${name})` : `mean ${name}`;
}

const withInterval = (value, sem) => (sem ? [value, value - 1.96 * sem, value + 1.96 * sem] : [value]);

/** A passage's probability, a final mean or a reward, and its 95% interval if it was sampled. */
export function outcome(result, name, job) {
  if (isLongRunOnly(job)) return [result.steady_state?.values?.[name] ?? (result.quasi_stationary ?? result.stationary)?.statistics[name].mean];
  if (Object.hasOwn(result.rewards ?? {}, name)) return withInterval(result.rewards[name].total, result.rewards[name].sem);
  if (isChain(result)) return [(result.evolution ?? result.stationary)?.at(-1)[result.states.indexOf(name)]];
  if (isPassage(result, name)) return [result.passages[name].probability ?? result.passages[name].time, ...(result.passages[name].ci95 ?? [])];
  return withInterval(courseOf(result, name).at(-1), result.statistics?.[name].sem?.at(-1));
}

function evenly(items) {
  if (items.length <= MOST_LINES) return items;
  return Array.from({ length: MOST_LINES }, (_, at) => items[Math.round((at * (items.length - 1)) / (MOST_LINES - 1))]);
}

export const lines = {
  label: "Time course",
  pick: "one",
  names: ({ request }) => (isLongRunOnly(request.job) ? [] : (request.job.record ?? [])),
  switches: ({ result }) => ({ ...(result.job_kind !== "ode" && { band: result.cases.length <= MOST_BANDS }), log: false }),
  figure({ result }, [name], on) {
    const [all, cases] = [succeeded(result), evenly(succeeded(result))];
    const figure = new Figure(1, { over: cases.length <= 12 && "Time", log: on.log });
    const add = figure.panel(0, "Time", name);
    const spreads = on.band ? cases.map((each) => spread(each.result.statistics[name])) : [];
    spreads.forEach(({ low, high }, at) => add(band(cases[at].result.times, low, high, ramp(at, cases.length), 0.13)));
    cases.forEach((each, at) =>
      add({ x: each.result.times, y: courseOf(each.result, name), name: plain(caseLabel(each.values), 60), line: { color: ramp(at, cases.length), width: 2 } }),
    );
    figure.legend();
    figure.caption = `The ${result.job_kind === "ode" ? "solution" : "mean"} in ${cases.length < all.length ? `${cases.length} of ${number(all.length)} cases` : "each case"}`;
    if (spreads.length) figure.caption += ` · bands: ${spreads[0].says}`;
    return figure;
  },
};

export const response = {
  label: "Outcome",
  offered: ({ result }) => new Set(result.cases.map((each) => Object.keys(each.values).sort().join())).size === 1 && Object.keys(result.cases[0].values).length,
  pick: "one",
  names: outcomesIn,
  switches: () => ({ log: false }),
  figure({ result, request }, [name], on) {
    const distinct = (swept) => [...new Set(result.cases.map((each) => each.values[swept]))].sort((a, b) => a - b);
    const [across] = Object.keys(result.cases[0].values).sort((a, b) => distinct(b).length - distinct(a).length);
    const groups = Map.groupBy(succeeded(result), ({ values: { [across]: _, ...others } }) => caseLabel(others));
    const xs = distinct(across);
    const wide = xs[0] > 0 && xs.at(-1) >= 100 * xs[0] && xs[xs.length >> 1] < xs.at(-1) / 4;
    const figure = new Figure(1, { log: on.log });
    const add = figure.panel(0, across, outcomeLabel(request.job, name), { type: wide ? "log" : "linear" });
    evenly([...groups]).forEach(([label, cases], at, drawn) => {
      cases.sort((a, b) => a.values[across] - b.values[across]);
      const [points, color] = [cases.map((each) => outcome(each.result, name, request.job)), ramp(at, drawn.length)];
      const error_y = { array: points.map(([y, , high]) => high - y), arrayminus: points.map(([y, low]) => y - low), color, thickness: 1, width: 0 };
      add({ x: cases.map((each) => each.values[across]), y: points.map(([y]) => y), error_y, mode: "lines+markers", name: plain(label || name, 60), line: { color } });
    });
    if (groups.size > 1) figure.legend();
    figure.caption = `${horizonOf(request.job)}${result.job_kind === "ensemble" ? " · bars: 95% intervals" : ""}`;
    return figure;
  },
};

export const heatMap = {
  label: "Heat map",
  offered: ({ request }) => axesOf(request).length === 2,
  pick: "one",
  names: outcomesIn,
  figure({ result, request }, [name]) {
    const [[up, rows], [across, columns]] = axesOf(request);
    const ticks = (values) => {
      const tickvals = [...values.keys()].filter((at) => at % Math.ceil(values.length / 10) === 0);
      return { tickvals, ticktext: tickvals.map((at) => number(values[at], 3)), showgrid: false };
    };
    const table = (cell) => rows.map((_, row) => result.cases.slice(row * columns.length, (row + 1) * columns.length).map(cell));
    const figure = new Figure();
    figure.panel(0, across, up, ticks(columns), ticks(rows))({
      type: "heatmap",
      colorscale: "Viridis",
      z: table((each) => each.result && outcome(each.result, name, request.job)[0]),
      text: table((each) => plain(caseLabel(each.values), 80)),
      hovertemplate: "%{text}: %{z:.4~g}<extra></extra>",
      texttemplate: result.cases.length <= 64 ? "%{z:.3~g}" : "",
      colorbar: { thickness: 10, outlinewidth: 0, title: { text: plain(outcomeLabel(request.job, name)), side: "right" } },
    });
    figure.caption = horizonOf(request.job);
    return figure;
  },
};
