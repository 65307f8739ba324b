// An array of the model, such as S[age]: a small panel for each element, or one heat map for all.

import { Figure, band, colour, heat, plain, stateTicks } from "../charts.js";
import { number } from "../dom.js";
import { courseOf, namesIn, spread } from "./courses.js";

const MOST_PANELS = 24;
const USUAL_PANELS = 12;

const arraysIn = (result) => Map.groupBy(namesIn(result).filter((name) => name.endsWith("]")), (name) => name.slice(0, name.indexOf("[")));
const labelsOf = (element) => element.slice(element.indexOf("[") + 1, -1).split(",");
const valueName = (result) => (result.values ? "Value" : "Mean");

function panels({ result, ode }, elements, on) {
  const x = result.times;
  const figure = new Figure(elements.length, { over: "Time", columns: elements.length === 4 ? 2 : elements.length > 9 ? 4 : 3, log: on.log, narrow: true });
  const parts = [result.values ? "The solution of the rate equations" : "Thick line: the mean"];
  elements.forEach((element, at) => {
    const add = figure.panel(at, "Time", element, { range: [x[0], x.at(-1)], nticks: 5 }, { matches: at && on.shared ? "y" : undefined, nticks: 5 });
    if (result.statistics) {
      const { low, high, says } = spread(result.statistics[element]);
      add(band(x, low, high, colour(0)));
      parts[1] = `band: ${says}`;
    }
    add({ x, y: courseOf(result, element), name: plain(element), line: { color: colour(0), width: 2.2 } });
    if (!ode?.values[element]) return;
    add({ x, y: ode.values[element], name: `${plain(element)}, ODE`, line: { color: colour(0), width: 1.5, dash: "6px,4px" } });
    parts[2] = "dashed: the rate equations";
  });
  figure.caption = parts.join(" · ");
  return figure;
}

function overTime({ result }, name, elements) {
  const figure = new Figure();
  const ticks = stateTicks(elements.map((element) => labelsOf(element).join(",")));
  const add = figure.panel(0, "Time", name, { showgrid: false, range: [result.times[0], result.times.at(-1)] }, ticks);
  const z = elements.map((element) => courseOf(result, element));
  add({ ...heat(valueName(result)), x: result.times, z, hovertemplate: "%{z:.4~g} at time %{x}<extra></extra>" });
  figure.caption = `The ${valueName(result).toLowerCase()} of each of ${number(elements.length)} elements over time`;
  return figure;
}

function asGrid({ result }, name, elements) {
  const [rows, columns] = [0, 1].map((axis) => [...new Set(elements.map((element) => labelsOf(element)[axis]))]);
  const known = new Set(elements);
  const table = (cell) => rows.map((row) => columns.map((column) => `${name}[${row},${column}]`).map((element) => (known.has(element) ? cell(element) : null)));
  const figure = new Figure();
  const add = figure.panel(0, "Second index", `${name}, first index`, stateTicks(columns), { ...stateTicks(rows), autorange: "reversed" });
  add({ ...heat(valueName(result)), z: table((element) => courseOf(result, element).at(-1)), text: table(plain), hovertemplate: "%{text}: %{z:.4~g}<extra></extra>" });
  figure.caption = `At time ${number(result.times.at(-1), 6)}`;
  return figure;
}

export const arrays = {
  label: "Arrays",
  pick: "one",
  names: ({ result }) => [...arraysIn(result).keys()],
  leads: ({ result }) => namesIn(result).every((name) => name.endsWith("]")),
  switches({ result }, [name]) {
    const elements = arraysIn(result).get(name);
    const few = elements.length <= MOST_PANELS && { heat: elements.length > USUAL_PANELS, shared: true };
    return { ...few, ...(labelsOf(elements[0]).length === 2 && { last: !few }) };
  },
  figure(shown, [name], on) {
    const elements = arraysIn(shown.result).get(name);
    return on.last ? asGrid(shown, name, elements) : (on.heat ?? true) ? overTime(shown, name, elements) : panels(shown, elements, on);
  },
};
