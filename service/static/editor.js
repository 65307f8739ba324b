// A text editor with line numbers, colours and marked faults: a plain <textarea> over a copy of its text.

import { h } from "./dom.js";

const TOKEN = /(?<string>"(?:[^"\\]|\\.)*")|(?<remark>#.*)|(?<arrow><?-?->|<?=>|[→⇌])|(?<number>(?<![\p{L}\d_.])\d+\.?\d*(?:e[+-]?\d+)?)/gu;
const COLOURED_CHARACTERS = 40_000;

export class Editor {
  #copy = h("div", { "aria-hidden": "true" });
  #faults = [];
  #selected = 0;

  constructor(container, label, placeholder = "") {
    this.input = h("textarea", { "aria-label": label, placeholder, spellcheck: false, autocapitalize: "off", autocomplete: "off", rows: 1 });
    this.input.addEventListener("beforeinput", () => (this.#selected = this.input.selectionEnd - this.input.selectionStart));
    this.input.addEventListener("input", () => this.mark([]));
    container.append(this.#copy, this.input);
  }

  get text() {
    return this.input.value;
  }

  set text(text) {
    if (text === this.text) return;
    const caret = text.length - commonEnds(this.text, text)[1];
    this.input.value = text;
    if (document.activeElement === this.input) this.input.setSelectionRange(caret, caret);
    this.mark([]);
  }

  /** Whether the last edit took out most of the text `before` it, as pasting over it does. */
  replacedMost(before) {
    const [start, end] = commonEnds(before, this.text);
    return 2 * Math.max(this.#selected, before.length - start - end) > before.length;
  }

  /** Marks `{line, column}` places, both counted from 1. */
  mark(faults) {
    this.#faults = faults;
    this.input.setAttribute("aria-invalid", faults.length > 0);
    const lines = this.text.split("\n");
    const blocks = [];
    if (this.text.length <= COLOURED_CHARACTERS) {
      lines.forEach((line, at) => blocks.push(this.#line(line, at + 1)));
    } else {
      // An element for each line would make typing slow, so only faulty lines get their own.
      let done = 0;
      const plain = (end) => end > done && blocks.push(h("div", {}, lines.slice(done, end).join("\n") + "\n"));
      for (const line of [...new Set(faults.map((fault) => fault.line))].sort((a, b) => a - b)) {
        plain(line - 1);
        blocks.push(this.#line(lines[line - 1] ?? "", line));
        done = line;
      }
      plain(lines.length);
    }
    this.#copy.replaceChildren(...blocks);
  }

  goTo({ line, column = 1 }) {
    const lines = this.text.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
    const place = start + offsetOf(lines[line - 1] ?? "", column);
    this.input.focus({ preventScroll: true });
    this.input.setSelectionRange(place, place);
    this.#copy.querySelector(`[data-line="${line}"]`)?.scrollIntoView({ block: "nearest" });
  }

  #line(text, line) {
    const fault = this.#faults.find((each) => each.line === line);
    const parts = fault?.column ? underlined(text, offsetOf(text, fault.column)) : coloured(text);
    return h("div", { className: fault ? "line bad" : "line", "data-line": line }, parts);
  }
}

/** How many characters two texts share at their start, and how many more at their end. */
function commonEnds(a, b) {
  let [start, end] = [0, 0];
  const most = Math.min(a.length, b.length);
  while (start < most && a[start] === b[start]) start += 1;
  while (start + end < most && a.at(-1 - end) === b.at(-1 - end)) end += 1;
  return [start, end];
}

/** The server counts characters, and JavaScript counts UTF-16 units. */
const offsetOf = (text, column) => [...text].slice(0, column - 1).join("").length;

function underlined(text, start) {
  const word = text.slice(start).match(/^([\p{L}\d_.]+|.?)/u)[0];
  return [coloured(text.slice(0, start)), h("mark", {}, word), coloured(text.slice(start + word.length))].flat();
}

function coloured(text) {
  if (text.length > COLOURED_CHARACTERS) return [text];
  const parts = [];
  let done = 0;
  for (const match of text.matchAll(TOKEN)) {
    const className = Object.keys(match.groups).find((name) => match.groups[name]);
    parts.push(text.slice(done, match.index), h("span", { className }, match[0]));
    done = match.index + match[0].length;
  }
  return [...parts, text.slice(done)];
}
