// A dropped or chosen file: a job, a model or a matrix, in any format that the server reads.

import * as form from "./form.js";
import { importChain, importModel } from "./requests.js";

const LARGEST_TEXT = 2_000_000;
const MODEL_SIGNS = /<sbml|begin (reactions|parameters)|->|=>|[→⇌]/i;
const MODEL_ENDINGS = /\.(xml|sbml|ant|net|jl)(\.gz)?$/i;
const TABLE_ENDINGS = /\.(csv|tsv|xlsx|mtx|tra)$/i;
const FIRST_RUN = { kind: "ensemble", t_end: 10, trajectories: 100 };

/** Puts the file in the form. Resolves to the importer's warnings, and to whether the file is a whole job. */
export async function openFile(file) {
  const text = await textOf(file);
  const asText = (mode) => (form.openText(mode, text, file.name), { warnings: [] });
  const fits = text !== null && file.size <= LARGEST_TEXT;

  if (text?.trimStart().startsWith("{")) {
    const document = attempt(() => JSON.parse(text));
    if (!document || "kind" in document) return { ...asText("json"), isJob: true };
    const { model = document.reactions && document, chain = document } = document;
    await form.load(model ? { ...FIRST_RUN, model } : { kind: "markov_chain", chain }, file.name);
    return { warnings: [] };
  }

  if (MODEL_ENDINGS.test(file.name) || (!TABLE_ENDINGS.test(file.name) && MODEL_SIGNS.test(text ?? ""))) {
    const isPlain = fits && !MODEL_ENDINGS.test(file.name) && !/<sbml|begin reactions/i.test(text);
    const imported = await importModel(file).catch((problem) => (isPlain && problem.status === 422 ? null : Promise.reject(problem)));
    if (!imported || (fits && imported.format === "reactions")) return asText("reactions");
    await form.load({ ...FIRST_RUN, model: imported.model }, file.name);
    return { warnings: imported.warnings };
  }

  if (fits) return asText("matrix");
  const { chain, warnings } = await importChain(file);
  await form.load({ kind: "markov_chain", chain, ...(chain.time === "continuous" ? {} : { steps: 20 }) }, file.name);
  return { warnings };
}

/** Null unless the file is UTF-8 or marked as UTF-16. The server knows the other encodings. */
async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2)] ?? "utf-8";
  const text = attempt(() => new TextDecoder(encoding, { fatal: true }).decode(bytes));
  return text === null || text.includes("\0") ? null : text;
}

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}
