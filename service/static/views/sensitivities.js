// How an output answers to each parameter or scenario: at the end, and over time.

import { Figure, band, colour, plain, stateTicks } from "../charts.js";
import { number } from "../dom.js";

const MOST_BARS = 30;
const MOST_LINES = 8;

export const last = (values) => (Array.isArray(values) ? values.at(-1) : values);
export const effectsIn = (result) => result.derivatives ?? result.differences ?? result.total;
const outputs = ({ result }) => Object.keys(effectsIn(result));
const switches = ({ result }) => (result.derivatives ? { relative: true } : {});

/** An effect's value and the ends of its 95% interval, at the place that `take` picks. */
function estimateOf(effect, relative, take) {
  const value = take(effect.value);
  if (effect.ci95) return [value, ...(Array.isArray(effect.value) ? take(effect.ci95) : effect.ci95)];
  const scale = relative ? take(effect.elasticity) / value || 0 : 1;
  const margin = 1.96 * Math.abs(scale * take(effect.sem ?? 0));
  return relative && take(effect.elasticity) === null ? [null, null, null] : [scale * value, scale * value - margin, scale * value + margin];
}

function measureOf(result, output, on) {
  if (result.derivatives) return on.relative ? `% change in ${output} for 1% more` : `Derivative of ${output}`;
  return result.differences ? `Change in ${output}` : `Share of the variance of ${output}`;
}

const bySize = (effects, on) => Object.keys(effects).sort((a, b) => Math.abs(estimateOf(effects[b], on.relative, last)[0]) - Math.abs(estimateOf(effects[a], on.relative, last)[0]));

export const tornado = {
  label: "Effects",
  pick: "one",
  names: outputs,
  switches,
  figure({ result }, [output], on) {
    const names = bySize(effectsIn(result)[output], on).slice(0, MOST_BARS);
    const figure = new Figure();
    const ticks = { ...stateTicks(names), tickvals: [...names.keys()], ticktext: names.map((name) => plain(name)), autorange: "reversed" };
    const add = figure.panel(0, measureOf(result, output, on), "", { zeroline: true }, ticks);
    const groups = result.total ? { alone: result.first_order, "with others": result.total } : { effect: effectsIn(result) };
    Object.entries(groups).forEach(([name, effects], at) => {
      const points = names.map((each) => estimateOf(effects[output][each], on.relative, last));
      const error_x = { array: points.map(([x, , high]) => high - x), arrayminus: points.map(([x, low]) => x - low), thickness: 1, width: 0 };
      add({ type: "bar", orientation: "h", x: points.map(([x]) => x), y: [...names.keys()], error_x, name, marker: { color: colour(at) }, hovertemplate: "%{x:.4~g}" });
    });
    figure.layout.bargap = names.length < 4 ? 0.6 : 0.3;
    if (result.total) figure.legend();
    const isTimed = Array.isArray(effectsIn(result)[output][names[0]].value);
    figure.caption = `${isTimed ? `At time ${number(result.times.at(-1), 6)} · lines` : "Lines"}: 95% intervals`;
    return figure;
  },
};

export const overTime = {
  label: "Over time",
  pick: "one",
  names: (shown) => outputs(shown).filter((output) => Object.values(effectsIn(shown.result)[output])[0].value?.length > 1),
  switches,
  figure({ result }, [output], on) {
    const [effects, x] = [effectsIn(result)[output], result.times];
    const figure = new Figure(1, { over: "Time" });
    const add = figure.panel(0, "Time", measureOf(result, output, on), {}, { zeroline: true });
    bySize(effects, on).slice(0, MOST_LINES).forEach((name, at) => {
      const points = x.map((_, time) => estimateOf(effects[name], on.relative, (values) => (Array.isArray(values) ? values[time] : values)));
      const known = [...x.keys()].filter((time) => points[time].every(Number.isFinite));
      add(band(...[(time) => x[time], (time) => points[time][1], (time) => points[time][2]].map((of) => known.map(of)), colour(at)));
      add({ x, y: points.map(([value]) => value), name: plain(name), line: { color: colour(at), width: 2.2 } });
    });
    figure.legend();
    figure.caption = `${result.total ? "Each parameter's share, with the others · bands" : "Bands"}: 95% intervals`;
    return figure;
  },
};
