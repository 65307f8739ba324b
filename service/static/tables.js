// A result's tables, on the page and as CSV. A table is `{title, header, rows, digits}`, with its numbers unrounded.

import { download, h, number } from "./dom.js";

const MOST_ROWS = 50;
const MOST_COLUMNS = 31;

function cell(value) {
  if (typeof value !== "string") return Number.isFinite(value) ? value : "";
  const text = /^\s*[=+\-@]|^[\t\r\n]/.test(value) && Number.isNaN(+value) ? `'${value}` : value; // or a spreadsheet would run it
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export const csvOf = (rows) => rows.map((row) => `${row.map(cell).join(",")}\r\n`).join("");

/** A table that is too wide for the page is turned on its side, if that makes it narrower. */
export function tableElement({ title, header, rows, digits, turns = true }, width) {
  const turned = turns && header.length > width / 85 && rows.length + 1 < header.length;
  const [head, ...body] = turned ? header.map((text, at) => [text, ...rows.map((row) => row[at])]) : [header, ...rows];
  const cells = (row) => row.slice(1, MOST_COLUMNS).map((value) => h("td", {}, typeof value === "string" ? value : number(value, digits)));
  const lines = body.slice(0, turned ? Infinity : MOST_ROWS).map((row) => h("tr", {}, h("th", { scope: "row", title: row[0] }, row[0]), cells(row)));
  const isCut = lines.length < body.length || head.length > MOST_COLUMNS;
  const onclick = () => download(new Blob([csvOf([header, ...rows])], { type: "text/csv" }), `${title.replace(/[^\p{L}\p{N}]+/gu, "-").toLowerCase()}.csv`);
  return h(
    "section",
    { "aria-label": title },
    h("header", {}, h("h3", {}, title), h("button", { type: "button", className: "quiet small", "aria-label": `Download the table ${title}`, onclick }, "Download")),
    h("div", { tabIndex: 0 }, h("table", {}, h("thead", {}, h("tr", {}, head.slice(0, MOST_COLUMNS).map((text) => h("th", { scope: "col" }, text)))), h("tbody", {}, lines))),
    isCut && h("p", { className: "caption" }, `A part of ${number(rows.length)} rows and ${number(header.length)} columns. The download has them all.`),
  );
}
