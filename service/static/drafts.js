// What the user writes. A draft changes only by their own hand, each change can be undone, and it outlives the page.
// An example, a file or a link never goes into a draft: it becomes another one.

import { attempt } from "./dom.js";

const PREFIX = "jumpchain.draft.";
const MOST_UNEDITED = 30;
const UNDO_CHARACTERS = 20_000_000;
const TYPING_PAUSE_MS = 800;
const SAVE_MS = 300;

/** A draft's content, which is replaced as a whole and never changed in place. */
export const BLANK = {
  mode: "reactions",
  title: "",
  text: "",
  options: "",
  data: "",
  observe: "",
  estimate: "",
  settings: {},
  /** The settings that came with an example's or a file's matrix, and go when that does. */
  inherited: [],
};

const known = new Map();
const newId = () => crypto.getRandomValues(new Uint32Array(2)).join("-");
const sizeOf = ({ text, options, data }) => 100 + text.length + options.length + data.length;

/** Content from outside the page, such as a link's, with whatever has the wrong form left out. */
export function contentFrom(given) {
  const texts = Object.keys(BLANK).filter((name) => typeof BLANK[name] === "string" && typeof given[name] === "string");
  const settings = Object.entries(given.settings ?? {}).filter(([, value]) => typeof value === "string");
  return {
    ...BLANK,
    ...Object.fromEntries(texts.map((name) => [name, given[name].replace(/\r\n?/g, "\n")])),
    mode: ["matrix", "json"].includes(given.mode) ? given.mode : "reactions",
    settings: Object.fromEntries(settings),
    inherited: Array.isArray(given.inherited) ? given.inherited : [],
  };
}

export class Draft {
  #past = [];
  #future = [];
  #typing = { where: null, at: 0 };
  #timer = null;
  #stored = null;

  /** An unedited draft can be had again from its example, file or job, so only the latest of those are kept. */
  constructor(content, { id = newId(), edited = false, saved = null } = {}) {
    Object.assign(this, { id, edited, saved, content: contentFrom(content) });
    if (saved) this.#stored = this.content;
    known.set(id, this);
  }

  static find(id) {
    const record = known.has(id) ? null : read(id);
    return known.get(id) ?? (record && new Draft(record.content, { ...record, id }));
  }

  /** Changes in quick succession at the same place, `where`, are undone together. */
  change(patch, where = null) {
    const at = performance.now();
    if (!where || where !== this.#typing.where || at - this.#typing.at > TYPING_PAUSE_MS) this.#past.push(this.content);
    this.#typing = { where, at };
    this.#future = [];
    this.#past.splice(0, this.#past.length - Math.max(10, Math.floor(UNDO_CHARACTERS / sizeOf(this.content))));
    this.#become({ ...this.content, ...patch });
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  undo = () => this.#step(this.#past, this.#future);
  redo = () => this.#step(this.#future, this.#past);

  #step(from, to) {
    if (!from.length) return;
    to.push(this.content);
    this.#typing.where = null;
    this.#become(from.pop());
  }

  #become(content) {
    Object.assign(this, { content, edited: true });
    this.#timer ??= setTimeout(() => this.save(), SAVE_MS);
  }

  get unsaved() {
    return this.#stored !== this.content;
  }

  save() {
    this.#timer = clearTimeout(this.#timer) ?? null;
    if (!this.unsaved) return;
    if ((read(this.id)?.saved ?? this.saved) !== this.saved) {
      // Another tab has changed it too. Both versions stay.
      known.set((this.id = newId()), this);
    }
    const record = { content: this.content, edited: this.edited, saved: Date.now() };
    if (write(this.id, record)) [this.#stored, this.saved] = [this.content, record.saved];
    dispatchEvent(new Event("draftsaved"));
  }

  discard() {
    clearTimeout(this.#timer);
    known.delete(this.id);
    attempt(() => localStorage.removeItem(PREFIX + this.id));
  }
}

/** The drafts that hold the user's own work, the latest first. */
export function editedDrafts() {
  const ids = new Set([...storedIds(), ...[...known.values()].map(({ id }) => id)]);
  const drafts = [...ids].map(Draft.find).filter((draft) => draft?.edited);
  return drafts.sort((a, b) => (b.saved ?? Infinity) - (a.saved ?? Infinity));
}

const read = (id) => attempt(() => JSON.parse(localStorage.getItem(PREFIX + id)));
const storedIds = () => (attempt(() => Object.keys(localStorage)) ?? []).filter((key) => key.startsWith(PREFIX)).map((key) => key.slice(PREFIX.length));

function write(id, record) {
  const store = () => attempt(() => (localStorage.setItem(PREFIX + id, JSON.stringify(record)), true));
  const prune = (most) => {
    const unedited = storedIds().map((each) => [each, read(each)]).filter(([, it]) => !it?.edited);
    unedited.sort(([, a], [, b]) => b?.saved - a?.saved);
    for (const [each] of unedited.slice(most)) localStorage.removeItem(PREFIX + each);
  };
  if (!record.edited) prune(MOST_UNEDITED);
  return store() ?? (record.edited && (prune(0), store()));
}

const saveAll = () => known.forEach((draft) => draft.edited && draft.save());
addEventListener("pagehide", saveAll);
addEventListener("visibilitychange", saveAll);
addEventListener("beforeunload", (event) => {
  saveAll();
  if ([...known.values()].some((draft) => draft.edited && draft.unsaved)) event.preventDefault();
});
