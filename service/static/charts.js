// Plotly, in the page's colours. A view builds a Figure, and `draw` shows it.

import { h } from "./dom.js";

const CONFIG = {
  responsive: true,
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]],
};
const SIZES_THAT_SHARE_AN_AXIS = 30;
const SHADES = { light: ["#ffffff", "#d9e9f6", "#5ba3d0", "#08306b"], dark: ["#181e27", "#1d3349", "#3c82b8", "#d6ecfb"] };
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [200, 224, 32]];

// Plotly writes a few style attributes, which the security policy forbids. The style object does the same, and is allowed.
SVGElement.prototype.setAttribute = function (name, value) {
  if (name === "style") this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
};
// As it loads it also fills a <style> element for its maps, of which the page draws none.
Object.defineProperty(HTMLStyleElement.prototype, "textContent", { set() {} });

// Loaded beside the page rather than before it: the library is large, and the editor does not need it.
const library = new Promise((onload, onerror) => document.head.append(h("script", { src: "static/lib/plotly.js", onload, onerror })));

export const darkMode = matchMedia("(prefers-color-scheme: dark)");
const themes = new Map();

export function theme() {
  if (!themes.has(darkMode.matches)) {
    const style = getComputedStyle(document.documentElement);
    const colours = ["ink", "muted", "grid", "line", "card", "series"].map((name) => [name, style.getPropertyValue(`--${name}`).trim()]);
    themes.set(darkMode.matches, { ...Object.fromEntries(colours), font: style.fontFamily });
  }
  return themes.get(darkMode.matches);
}

export const colour = (index) => theme().series.split(" ").at(index % 8);
export const faded = (hex, alpha) => `rgba(${[1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16))},${alpha})`;

/** Colour `index` of `count` in order from dark to light. */
export function ramp(index, count) {
  if (count < 2) return colour(0);
  const first = darkMode.matches ? 1 : 0;
  const place = first + (index / (count - 1)) * (VIRIDIS.length - 1 - first);
  const [low, high] = [VIRIDIS[Math.floor(place)], VIRIDIS[Math.ceil(place)]];
  return `#${low.map((part, at) => Math.round(part + (high[at] - part) * (place % 1)).toString(16).padStart(2, "0")).join("")}`;
}

/** Plotly reads a few HTML tags in any text. Every name passes through here on its way to a chart. */
export function plain(text, most = 28) {
  const letters = [...String(text)];
  const cut = letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : letters.join("");
  return cut.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);

export function sizesDiffer(series) {
  const sizes = series.map(largest).filter(Boolean);
  return Math.max(...sizes) > SIZES_THAT_SHARE_AN_AXIS * Math.min(...sizes);
}

/** Ticks that name states, for an axis that counts them. */
export function stateTicks(states) {
  const step = states.length <= 16 ? 1 : 10 ** Math.ceil(Math.log10(states.length / 12));
  const tickvals = Array.from({ length: Math.ceil(states.length / step) }, (_, at) => at * step);
  return { tickvals, ticktext: tickvals.map((at) => plain(states[at], 18)), showgrid: false };
}

export const heat = (title = "Probability") => ({
  type: "heatmap",
  colorscale: [0, 0.02, 0.3, 1].map((share, at) => [share, SHADES[darkMode.matches ? "dark" : "light"][at]]),
  colorbar: { thickness: 10, outlinewidth: 0, title: { text: title, side: "right" } },
});

export class Figure {
  data = [];
  caption = "";

  /** A grid of `count` panels. With `over`, they share their horizontal axis, and that is its title. `narrow` ones pair up on a phone. */
  constructor(count = 1, { over, columns = count < 4 ? 1 : 2, log = false, narrow = false } = {}) {
    const { ink, muted, card, line, font } = theme();
    Object.assign(this, { count, over, log, columns: Math.min(innerWidth >= 700 ? columns : narrow ? 2 : 1, count) });
    this.rows = Math.ceil(count / this.columns);
    this.layout = {
      margin: { l: 10, r: 10, t: 26, b: 10 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: font, size: 12, color: muted },
      showlegend: false,
      annotations: [],
      hovermode: over ? "x unified" : "closest",
      hoverlabel: { bgcolor: card, bordercolor: line, font: { color: ink, family: font }, namelength: -1 },
      modebar: { bgcolor: "rgba(0,0,0,0)", color: muted, activecolor: ink },
      // On a touch screen a drag must still scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      grid: count > 1 ? { rows: this.rows, columns: this.columns, pattern: "independent", xgap: 0.16, ygap: over ? 0.24 : 0.42 } : undefined,
    };
  }

  /** Sets up a panel, and returns the function that adds a trace to it. Titles are users' text. */
  panel(index, xTitle, yTitle, x = {}, y = {}) {
    const { ink, grid, line } = theme();
    const axis = (title, titled = true) => ({
      title: { text: titled ? plain(title, 40) : "", standoff: 8, font: { size: 12.5, color: ink } },
      gridcolor: grid, linecolor: line, zeroline: false, exponentformat: "power", minexponent: 4, separatethousands: true,
      automargin: true, showspikes: false, hoverformat: ".5~g",
    });
    const suffix = index ? index + 1 : "";
    const lowest = !this.over || index >= this.count - this.columns;
    const shared = this.over ? { matches: index ? "x" : undefined, showticklabels: lowest } : {};
    this.layout[`xaxis${suffix}`] = { ...axis(xTitle, lowest), type: "linear", showline: true, ...shared, ...x };
    this.layout[`yaxis${suffix}`] = { ...axis("", false), type: this.log ? "log" : "linear", ...y };
    // Above the axis rather than along it, where a name such as I could not be read.
    this.layout.annotations[index] = {
      text: plain(yTitle, 40), font: { size: 12.5, color: ink }, showarrow: false,
      xref: `x${suffix} domain`, x: 0, xanchor: "left", yref: `y${suffix} domain`, y: 1, yanchor: "bottom",
    };
    return (trace) => {
      const lines = trace.type ? {} : { type: "scatter", mode: trace.x.length > 1 ? "lines" : "markers" };
      this.data.push({ ...lines, xaxis: `x${suffix}`, yaxis: `y${suffix}`, ...trace });
    };
  }

  /** For a name each: panels of their own if `apart`, and otherwise one for all. */
  static overTime(names, apart, yTitle, log, times) {
    const [over, x] = ["Time", times.length > 1 ? { range: [times[0], times.at(-1) + 1e-3 * (times.at(-1) - times[0])] } : {}];
    const single = apart || names.length === 1;
    const figure = new Figure(apart ? names.length : 1, { over, log });
    return [figure, names.map((name, at) => figure.panel(apart ? at : 0, over, single ? name : yTitle, x))];
  }

  legend() {
    const beside = innerWidth >= 700;
    Object.assign(this.layout, { showlegend: true, legend: beside ? {} : { orientation: "h", yref: "container", y: 0, yanchor: "bottom" } });
  }
}

export const band = (x, low, high, tint, alpha = 0.16) => ({
  x: [...x, ...x.toReversed()], y: [...high, ...low.toReversed()],
  fill: "toself", fillcolor: faded(tint, alpha), line: { width: 0 }, hoverinfo: "skip", showlegend: false,
});

/** Several paths as one trace with gaps, which draws much faster than a trace for each. */
export const bundle = (xs, ys, line) => ({
  x: xs.flatMap((x) => [...x, null]), y: ys.flatMap((y) => [...y, null]), line, hoverinfo: "skip", showlegend: false,
});

/** Zoom is kept for as long as `revision` stays the same. */
export async function draw(element, figure, revision) {
  await library;
  element.style.setProperty("--rows", figure.rows);
  const resized = element.dataset.rows !== String(figure.rows) && element.data;
  element.dataset.rows = figure.rows;
  if (resized || element.dataset.width !== String(element.clientWidth)) Plotly.purge(element);
  element.dataset.width = element.clientWidth;
  await Plotly.react(element, figure.data, { ...figure.layout, uirevision: revision }, CONFIG);
}
