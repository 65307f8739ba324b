// A dropped or chosen file: a job, a model, a matrix or data. The server's readers decide which, whatever it is called.

import { attempt } from "./dom.js";
import { looksLikeData } from "./fitting.js";
import { pretty } from "./json.js";
import { evenTimes, valuesOf } from "./reading.js";
import { filter, importChain, importModel } from "./requests.js";
import { USUAL } from "./settings.js";
import { contentOf } from "./writing.js";

const LARGEST_TEXT = 2_000_000;
const MODEL_SIGNS = /<sbml|begin (model|reaction|parameters)|->|=>|[→⇌]/i;
const MODEL_ENDINGS = /\.(xml|sbml|omex|zip|cps|cellml|sedml|ant|net|bngl|jl|prism|pm|sm|nm|ka|ode)(\.gz)?$/i;
const OTHER_LANGUAGES = /<\?xml|<sbml|^\s*begin \w|^\s*endmodule/im;
const JSON_OBJECT = /^\s*((\/\/.*|\/\*[^]*?\*\/)\s*)*\{/;
const TABLE_ENDINGS = /\.(csv|tsv|xlsx|mtx|tra)(\.gz)?$/i;
const EXTENT = ["t_end", "steps", "trajectories", "paths"];

/**
 * Resolves to the `content` of a draft, the importer's `warnings`, and whether the file `isJob`; or to `data` for a fit.
 * How far to run is taken over from `settingsOf(mode)`. While the form `isFitting`, any table is likely to be data.
 */
export async function readFile(file, settingsOf, isFitting) {
  const text = (await textOf(file))?.replace(/^\s*```\w*\r?\n([^]*)\n\s*```\s*$/, "$1") ?? null;
  // Measurements hold little but digits, so any encoding of one byte will do for a file that is not UTF-8.
  const table = text ?? new TextDecoder("windows-1252").decode(await file.arrayBuffer());
  if (!table.includes("\0") && !JSON_OBJECT.test(table.slice(0, 5000)) && !MODEL_ENDINGS.test(file.name) && looksLikeData(table, isFitting && TABLE_ENDINGS.test(file.name))) return { data: table.replace(/\r\n?/g, "\n") };
  const fits = text !== null && file.size <= LARGEST_TEXT;
  const found = await (JSON_OBJECT.test(text?.slice(0, 5000)) ? fromJson(text) : fromOther(file, text, fits));
  const content = found.request ? await contentOf(found.request, file.name) : { mode: found.mode, text, title: file.name };
  if (content.mode === "json" && found.request?.chain) {
    const { steps = 20, t_end = 10 } = valuesOf({ mode: "matrix", settings: { ...settingsOf("matrix"), time: "" } }, { chain: found.request.chain });
    content.text = pretty({ kind: "markov_chain", ...(found.request.chain.time === "continuous" ? { times: evenTimes(t_end) } : { steps }), ...found.request });
  } else if (!found.isJob) {
    const extent = filter(settingsOf(content.mode), (name, value) => EXTENT.includes(name) && value);
    content.settings = { ...USUAL[content.mode], ...filter(content.settings ?? {}, (_, value) => value), ...extent };
  }
  return { content, warnings: found.warnings ?? [], isJob: found.isJob };
}

const modelJob = (model) => ({ kind: "ensemble", model, t_end: 10, trajectories: 100 });
const chainJob = (chain) => ({ kind: "markov_chain", chain });

function fromJson(text) {
  const document = attempt(() => JSON.parse(text));
  if (!document || "kind" in document) return { mode: "json", isJob: true };
  const { model = document.reactions && document, chain = document } = document;
  return { request: model ? modelJob(model) : chainJob(chain) };
}

/** Text that the editor can hold goes there as it is, faults and all, so that its comments stay. */
async function fromOther(file, text, fits) {
  const asModel = async () => {
    const { format, model, warnings } = await importModel(file);
    return fits && format === "reactions" ? { mode: "reactions" } : { request: modelJob(model), warnings };
  };
  const asChain = async () => {
    const { chain, warnings } = await importChain(file);
    return fits ? { mode: "matrix" } : { request: chainJob(chain), warnings };
  };
  const isModel = MODEL_ENDINGS.test(file.name) || (!TABLE_ENDINGS.test(file.name) && MODEL_SIGNS.test(text ?? ""));
  const [likelier, other] = isModel ? [asModel, asChain] : [asChain, asModel];
  try {
    return await likelier();
  } catch (problem) {
    if (problem.status !== 422) throw problem;
    const isNamed = MODEL_ENDINGS.test(file.name) || TABLE_ENDINGS.test(file.name);
    const found = !isNamed && !/-->|=>/.test(text) && (await other().catch(() => null));
    if (found) return found;
    if (!fits || MODEL_ENDINGS.test(file.name) || OTHER_LANGUAGES.test(text)) throw problem;
    return { mode: isModel ? "reactions" : "matrix" };
  }
}

/** Null unless the file is UTF-8 or marked as UTF-16. The server knows the other encodings. */
async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2)] ?? "utf-8";
  const text = attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
  return text === null || text.includes("\0") ? null : text;
}
