// A link to a job. The text that it was written as goes after the #, comments and all, which the server never sees.

import { contentFrom } from "./drafts.js";

const LONGEST_FRAGMENT = 60_000;
const LARGEST_DRAFT = 10_000_000;

export async function linkTo(id, content, seed) {
  const address = new URL(`?job=${id}`, location);
  if (content) {
    const packed = new Blob([JSON.stringify({ ...content, seed })]).stream().pipeThrough(new CompressionStream("deflate-raw"));
    const bytes = new Uint8Array(await new Response(packed).arrayBuffer());
    const letters = bytes.length < LONGEST_FRAGMENT && btoa(String.fromCharCode(...bytes));
    if (letters) address.hash = `draft=${letters.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`;
  }
  return address.href;
}

/** The `content` and `seed` in the page's address, or null if it has none or was cut short. */
export async function linkedDraft() {
  const letters = new URLSearchParams(location.hash.slice(1)).get("draft");
  if (!letters) return null;
  let size = 0;
  const limit = new TransformStream({ transform: (chunk, out) => ((size += chunk.length) > LARGEST_DRAFT ? out.error() : out.enqueue(chunk)) });
  try {
    const bytes = Uint8Array.from(atob(letters.replaceAll("-", "+").replaceAll("_", "/")), (letter) => letter.charCodeAt(0));
    const given = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate-raw")).pipeThrough(limit)).json();
    return { content: contentFrom(given), seed: given.seed };
  } catch {
    return null;
  }
}
