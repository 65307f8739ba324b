// A result in words and in tables.

import { counted, number } from "./dom.js";
import { seedOf } from "./requests.js";
import { isLongRunOnly } from "./views/courses.js";
import { effectsIn, last } from "./views/sensitivities.js";
import { caseLabel, horizonOf, outcome, outcomeLabel, outcomesIn } from "./views/sweeps.js";

const KINDS = {
  ensemble: "Stochastic ensemble",
  ode: "Rate equations",
  master_equation: "Master equation",
  sweep: "Parameter sweep",
  markov_chain: "Markov chain",
  fit: "Fit to data",
  rare_event: "Rare event",
  sensitivity: "Sensitivity",
  monte_carlo: "Monte Carlo estimate",
};

export const kindName = (kind) => KINDS[kind] ?? kind;

const table = (title, header, rows, more) => (rows.length ? [{ title, header, rows, ...more }] : []);
const EXACT = { digits: 7 };
const rowsOf = (members, row) => Object.entries(members ?? {}).map(([name, member]) => [name, ...row(member)]);
const atEnd = (result) => `At time ${number(result.times.at(-1), 6)}`;
const sharesIn = (quantiles) => Object.keys(quantiles ?? {}).sort((a, b) => a - b);
const percent = (share) => `${number(100 * share)}%`;
const INTERVAL = ["95% low", "95% high"];

function absorptionTable({ transient, targets, probabilities, mean_time, sd_time }) {
  const ends = targets.map((end) => `P(ends in ${end.slice(0, 3).join(", ")}${end.length > 3 ? ", …" : ""})`);
  const rows = transient.map((state, at) => [state, ...probabilities[at], mean_time[at], sd_time[at]]);
  return table("Absorption", ["From", ...ends, "Mean time", "SD"], rows, { turns: false });
}

function powerTable({ states, power, time }, { steps, times }) {
  const title = time === "discrete" ? `After ${counted(steps, "step")}` : `At time ${number(times.at(-1), 6)}`;
  return table(`${title}: the probability of each state`, ["From", ...states], states.map((state, at) => [state, ...power[at]]), { turns: false });
}

/** A row for each move that was fitted, with the figure in `matrix` and its interval. */
function moveTable(title, figure, states, matrix, ci95, isMove) {
  const rows = states.flatMap((from, i) => states.flatMap((to, j) => (isMove(i, j) ? [[`${from} → ${to}`, matrix[i][j], ...ci95[i][j]]] : [])));
  return table(title, ["Move", figure, ...INTERVAL], rows, { turns: false });
}

function estimateTables({ states, time, estimate: { matrix, ci95, hazard_ratios, hazard_ratios_ci95 } }) {
  const [plural, figure] = time === "discrete" ? ["probabilities", "Probability"] : ["rates", "Rate"];
  const ratios = ([name, ratio]) => moveTable(`Hazard ratios for each unit of ${name}`, "Ratio", states, ratio, hazard_ratios_ci95[name], (i, j) => ratio[i][j] !== null);
  return [moveTable(`Fitted ${plural}`, figure, states, matrix, ci95, (i, j) => matrix[i][j] > 0), ...Object.entries(hazard_ratios ?? {}).map(ratios)];
}

function rewardTable(rewards) {
  const [{ quantiles, sd } = {}] = Object.values(rewards);
  const [shares, isSampled] = [sharesIn(quantiles), typeof sd === "number"];
  const row = (it) => [it.total, ...(isSampled ? [it.sem, it.sd] : []), ...shares.map((share) => it.quantiles[share]), it.long_run];
  return table("Rewards", ["Name", "Total", ...(isSampled ? ["Standard error", "SD"] : []), ...shares.map(percent), "Long-run rate"], rowsOf(rewards, row), EXACT);
}

const SUMMARIES = {
  ensemble(result) {
    const shares = sharesIn(Object.values(result.statistics)[0]?.quantiles);
    const figures = ({ mean, sem, sd, quantiles }) => [mean, sem, sd, ...shares.map((share) => quantiles[share])].map((series) => series.at(-1));
    const size = counted(result.trajectories, "trajectory", "trajectories");
    return {
      facts: [
        Number.isInteger(result.matched) ? `${number(result.matched)} matching of ${size}` : size,
        `${result.method} (${result.exact ? "exact" : "approximate"})`,
        counted(result.events, "event"),
        result.stopped?.at(-1) && `${number(result.stopped.at(-1))} stopped`,
      ],
      tables: [
        table(atEnd(result), ["Name", "Mean", "Standard error", "SD", ...shares.map(percent)], rowsOf(result.statistics, figures)),
        table("Passages", ["Name", "Probability", ...INTERVAL, "Mean time", "SD"], rowsOf(result.passages, (it) => [it.probability, ...it.ci95, it.mean, it.sd])),
        table("Peaks", ["Name", "Mean height", "SD", "Mean time", "SD"], rowsOf(result.extremes, ({ peak, time }) => [peak.mean, peak.sd, time.mean, time.sd])),
      ],
    };
  },

  ode: (result, { request }) => ({
    facts: [result.method, result.stopped?.time && `stopped at time ${number(result.stopped.time, 6)}`],
    tables: [
      table(atEnd(result), ["Name", "Value"], rowsOf(isLongRunOnly(request) ? {} : result.values, (series) => [series.at(-1)]), EXACT),
      table(`${{ true: "Stable steady", false: "Unstable steady" }[result.steady_state?.stable] ?? "Steady"} state`, ["Name", "Value"], rowsOf(result.steady_state?.values, (value) => [value]), EXACT),
      table("Passages", ["Name", "First time"], rowsOf(result.passages, ({ time }) => [time]), EXACT),
      table("Peaks", ["Name", "Height", "Time"], rowsOf(result.extremes, ({ peak, time }) => [peak, time]), EXACT),
    ],
  }),

  master_equation: (result, { request }) => ({
    facts: [counted(result.states, "state"), `error bound ${number(result.error_bound, 2)}`],
    tables: [
      table(atEnd(result), ["Name", "Mean", "SD"], rowsOf(isLongRunOnly(request) ? {} : result.statistics, ({ mean, sd }) => [mean.at(-1), sd.at(-1)]), EXACT),
      table("In the long run", ["Name", "Mean", "SD"], rowsOf(result.stationary?.statistics, ({ mean, sd }) => [mean, sd]), EXACT),
      table("Until absorption, in the long run", ["Name", "Mean", "SD"], rowsOf(result.quasi_stationary?.statistics, ({ mean, sd }) => [mean, sd]), EXACT),
      table(
        "Passages",
        ["Name", "Probability by then", "Ever", "Mean time, if ever"],
        rowsOf(result.passages, (it) => [it.probability, it.eventual_probability, it.conditional_mean_time]),
        EXACT,
      ),
    ],
  }),

  sweep(result, shown) {
    const names = outcomesIn(shown).slice(0, 6);
    const failed = result.partial ? [] : result.cases.filter((each) => each.error); // so far, a case may merely not have begun
    const rows = result.cases.map((each) => [caseLabel(each.values), ...names.map((name) => each.result && outcome(each.result, name, shown.request.job)[0])]);
    return {
      facts: [counted(result.cases.length, "case"), failed.length && `${number(failed.length)} failed`, kindName(result.job_kind).toLowerCase()],
      tables: [table(horizonOf(shown.request.job), ["Case", ...names.map((name) => outcomeLabel(shown.request.job, name))], rows)],
      warnings: failed.slice(0, 5).map((each) => `${caseLabel(each.values)}: ${each.error.detail}`),
    };
  },

  markov_chain(result, { request }) {
    const { states, classes, stationary, hitting, absorption, spectrum } = result;
    const classOf = new Map(classes?.flatMap((each) => each.states.map((state) => [state, each])));
    const nature = (each) => (each.recurrent ? `recurrent${each.period > 1 ? `, period ${each.period}` : ""}` : "transient");
    const columns = [
      classes && ["Class", (at) => nature(classOf.get(states[at]))],
      stationary && [stationary.length > 1 ? "Stationary, in its class" : "Stationary", (at) => stationary.reduce((sum, law) => sum + law[at], 0)],
      ...Object.entries(result.rewards ?? {}).map(([name, it]) => it.from_state && [`${name}, from here`, (at) => it.from_state[at]]),
      hitting?.probability && ["P(reaches target)", (at) => hitting.probability[at]],
      hitting?.probability && ["Mean time, if it does", (at) => hitting.conditional_mean_time[at]],
    ].filter(Boolean);
    return {
      facts: [
        counted(states.length, "state"),
        `${result.time} time`,
        `read by ${result.orientation}`,
        classes && (result.regular ? "regular" : result.irreducible ? "irreducible" : counted(classes.length, "class", "classes")),
        result.estimate?.subjects && counted(result.estimate.subjects, "subject"),
        result.estimate?.log_likelihood && `log-likelihood ${number(result.estimate.log_likelihood, 7)}`,
        spectrum?.mixing_time && `mixing time ${number(spectrum.mixing_time)}`,
      ],
      tables: [
        ...(result.estimate ? estimateTables(result) : []),
        rewardTable(result.rewards ?? {}),
        table("States", ["State", ...columns.map(([title]) => title)], (columns.length ? states : []).map((state, at) => [state, ...columns.map(([, cell]) => cell(at))]), { digits: 6, turns: false }),
        absorption ? absorptionTable(absorption) : [],
        result.power ? powerTable(result, request) : [],
      ],
    };
  },

  fit: (result) => ({
    facts: [result.likelihood.replace("_", " "), result.particles && counted(result.particles, "particle"), result.ess && `worth ${number(result.ess, 2)} independent draws`],
    tables: [
      table("Estimates", ["Name", "Value", "SD", ...INTERVAL], rowsOf(result.estimates, ({ value, sd, ci95 }) => [value, sd, ...(ci95 ?? [null, null])])),
      table(
        "Goodness of fit",
        ["Measure", "Value", "Standard error"],
        [["Log-likelihood", result.log_likelihood, result.log_likelihood_sem], ["Log evidence", result.log_evidence, result.log_evidence_sem], ["AIC", result.aic, null]].filter(([, value]) => Number.isFinite(value)),
        { digits: 6 },
      ),
    ],
  }),

  rare_event: (result, { request }) => ({
    facts: [`probability ${number(result.probability, 3)}`, counted(result.runs, "run"), counted(result.events, "event")],
    tables: [table("Estimate", ["Event", "Probability", "Standard error", ...INTERVAL, "Mean time"], [[request.condition, result.probability, result.sem, ...result.ci95, result.mean_time]])],
  }),

  sensitivity(result) {
    const rows = (figures) => Object.entries(effectsIn(result)).flatMap(([output, effects]) => Object.entries(effects).map(([name, it]) => [output, name, ...figures(it, output, name).map(last)]));
    const shares = (total, output, name) => [result.first_order[output][name].value, total.value];
    const when = result.times?.length ? `, at time ${number(result.times.at(-1), 6)}` : "";
    if (result.derivatives) return { tables: [table(`Derivatives${when}`, ["Of", "By", "Value", "Standard error", "Elasticity"], rows((it) => [it.value, it.sem, it.elasticity]), { turns: false })] };
    if (result.differences) return { tables: [table(`Differences${when}`, ["In", "Under", "Value", "Standard error"], rows((it) => [it.value, it.sem]), { turns: false })] };
    return { tables: [table(`Sobol indices${when}`, ["Of", "By", "First order", "Total"], rows(shares), { turns: false })] };
  },

  monte_carlo: (result, { request }) => ({
    facts: [counted(result.convergence.samples.at(-1), "sample")],
    tables: [table("Estimate", ["Mean of", "Estimate", "Standard error", ...INTERVAL], [[request.expression, result.estimate, result.sem, ...result.ci95]], EXACT)],
  }),
};

export function summarise(shown) {
  const { result, request } = shown;
  const { facts = [], tables = [], warnings = [] } = SUMMARIES[result.kind]?.(result, shown) ?? {};
  const seed = seedOf(request);
  const seconds = result.compute_seconds;
  const cost = seconds < 1 ? `${number(1000 * seconds, 2)}\u00a0ms` : `${number(seconds, 3)}\u00a0s`;
  return {
    facts: [...facts, Number.isInteger(seed) && `seed ${seed}`, cost].filter(Boolean).join(" · "),
    tables: tables.flat(),
    warnings: [...result.warnings, ...warnings],
  };
}
