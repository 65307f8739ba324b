// What a Markov chain does.

import { Figure, colour, faded, heat, plain, stateTicks } from "../charts.js";
import { counted } from "../dom.js";

const MOST_LINES = 12;
const MOST_CLASSES = 8;

const clock = (result) => (result.time === "continuous" ? "Time" : "Step");
const wholeSteps = (result) => (result.time === "discrete" && result.times.length <= 12 ? { dtick: 1 } : {});

export const evolution = {
  label: "Evolution",
  offered: ({ result }) => result.evolution,
  names: ({ result }) => (result.states.length <= MOST_LINES ? result.states : null),
  usual: MOST_LINES,
  switches: ({ result }) => (result.occupancy && result.states.length <= MOST_LINES ? { sampled: true } : {}),
  figure({ result }, names, on, colourOf) {
    const x = result.times;
    const figure = new Figure(1, { over: names && clock(result) });
    if (!names) {
      const add = figure.panel(0, clock(result), "State", { showgrid: false, range: x.length > 1 ? [x[0], x.at(-1)] : undefined }, stateTicks(result.states));
      add({ ...heat(), x, z: result.evolution, transpose: true, zmin: 0, hovertemplate: "%{z:.4~g} at %{x}<extra></extra>" });
      figure.caption = "The probability of each state";
      return figure;
    }
    const add = figure.panel(0, clock(result), "Probability", wholeSteps(result), { rangemode: "tozero" });
    for (const name of names) {
      const [place, color] = [result.states.indexOf(name), colourOf(name)];
      add({ x, y: result.evolution.map((row) => row[place]), name: plain(name), line: { color, width: 2.4, dash: place < 8 ? "solid" : "dot" } });
      if (on.sampled) add({ x, y: result.occupancy.map((row) => row[place]), mode: "markers", hoverinfo: "skip", marker: { color, size: 6, symbol: "circle-open" } });
    }
    figure.caption = `Lines: the exact probabilities${on.sampled ? ` · rings: the shares of ${counted(result.paths, "sample path")}` : ""}`;
    return figure;
  },
};

export const stationary = {
  label: "Stationary",
  offered: ({ result }) => result.stationary,
  switches: () => ({ log: false }),
  figure({ result }, _, on) {
    const figure = new Figure(1, { log: on.log });
    const add = figure.panel(0, "State", "Probability", stateTicks(result.states));
    const recurrent = result.classes?.filter((each) => each.recurrent) ?? [];
    const hovertext = result.states.map((state) => plain(state));
    result.stationary.slice(0, MOST_CLASSES).forEach((law, at) => {
      const name = `class {${plain(recurrent[at]?.states.slice(0, 20).join(", ") ?? at + 1)}}`;
      const style = law.length > 500 ? { line: { color: colour(at) }, fill: "tozeroy" } : { type: "bar", marker: { color: colour(at) } };
      add({ ...style, x: [...law.keys()], y: law, name, hovertext, hovertemplate: "%{hovertext}: %{y}<extra></extra>" });
    });
    Object.assign(figure.layout, { barmode: "overlay", bargap: result.states.length > 40 ? 0 : 0.35 });
    if (result.stationary.length > 1) figure.legend();
    const cut = result.stationary.length > MOST_CLASSES ? `, of which the first ${MOST_CLASSES} are drawn` : "";
    figure.caption = result.stationary.length > 1 ? `One distribution for each recurrent class${cut}` : "The share of time in each state, in the long run";
    return figure;
  },
};

export const rewards = {
  label: "Rewards",
  pick: "one",
  names: ({ result }) => Object.keys(result.rewards ?? {}),
  figure({ result }, [name]) {
    const { by_time, from_state, draws } = result.rewards[name];
    const figure = new Figure(draws ? 2 : 1, { columns: 2 });
    if (by_time) {
      figure.panel(0, clock(result), `${name}, so far`, wholeSteps(result), { rangemode: "tozero" })({ x: result.times, y: by_time, name: plain(name), line: { color: colour(0), width: 2.4 } });
    } else {
      figure.panel(0, "Starting state", `${name}, in all`, stateTicks(result.states))({ type: "bar", x: [...from_state.keys()], y: from_state, name: plain(name), marker: { color: colour(0) } });
    }
    if (draws) figure.panel(1, `${name}, in all`, "Samples")({ type: "histogram", x: draws, nbinsx: 40, name: "samples", marker: { color: colour(0) } });
    figure.caption = `The expected reward, discounted${draws ? ` · bars: its total for each of ${counted(draws.length, "sample")} of the parameters` : ""}`;
    return figure;
  },
};

export const hitting = {
  label: "Arrival",
  offered: ({ result }) => result.hitting?.cdf,
  figure({ result, request }) {
    const figure = new Figure(1, { over: clock(result) });
    figure.panel(0, clock(result), "Probability", wholeSteps(result), { rangemode: "tozero" })({ x: result.times, y: result.hitting.cdf, name: "arrived", line: { color: colour(0), width: 2.4 } });
    figure.caption = `The chance of having reached ${request.targets.slice(0, 8).join(" or ")}`;
    return figure;
  },
};

export const paths = {
  label: "Paths",
  offered: (shown) => shown.paths,
  figure({ result, paths, pathTimes }) {
    const figure = new Figure();
    const add = figure.panel(0, clock(result), "State", wholeSteps({ ...result, times: pathTimes }), { ...stateTicks(result.states), showgrid: true });
    paths.forEach(({ index, values: { state } }, at) => {
      const shift = 0.05 * (at - (paths.length - 1) / 2); // or the later paths would hide the earlier
      const line = { shape: result.time === "continuous" ? "hv" : "linear", color: faded(colour(at), 0.9), width: 1.8 };
      const text = state.map((place) => plain(result.states[place]));
      add({ x: pathTimes, y: state.map((place) => place + shift), text, mode: pathTimes.length <= 60 ? "lines+markers" : "lines", name: `path ${index}`, line, hovertemplate: "%{text} at %{x}" });
    });
    figure.legend();
    figure.caption = `${paths.length} of ${counted(result.paths, "sample path")}`;
    return figure;
  },
};
