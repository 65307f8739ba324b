// The lists of drafts in this browser and of jobs on the server.

import { get, hasEnded, jobPath, post } from "./api.js";
import { $, h } from "./dom.js";
import { editedDrafts } from "./drafts.js";
import * as form from "./form.js";
import { sourceOf } from "./runs.js";
import { kindName } from "./summary.js";

const REFRESH_MS = 1500;
const WHEN = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

const nameOf = ({ title, text }) => title || text.slice(0, 400).replace(/\s+/g, " ").trim().slice(0, 80) || "Empty";

function row(name, facts, onOpen, action) {
  const opener = h("button", { type: "button", className: "entry", onclick: () => ($("recent-dialog").close(), onOpen()) }, h("span", {}, name), h("small", {}, facts));
  return h("li", {}, opener, action && h("button", { type: "button", className: "small", ...action }));
}

function fill(list, rows, otherwise) {
  const focused = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  list.replaceChildren(...(rows.length ? rows : [h("li", { className: "facts" }, otherwise)]));
  list.querySelectorAll("button")[focused]?.focus();
}

function listDrafts(openDraft) {
  const rows = editedDrafts().map((draft) => {
    const onclick = ({ target }) => (target.textContent === "Delete" ? (target.textContent = "Delete for good") : (draft.discard(), listDrafts(openDraft)));
    const isOpen = draft === form.draftOf(draft.content.mode);
    const facts = [draft.saved && WHEN.format(draft.saved), isOpen && "open"].filter(Boolean).join(" · ");
    return row(nameOf(draft.content), facts, () => openDraft(draft), !isOpen && { textContent: "Delete", onclick });
  });
  fill($("drafts"), rows, "Whatever you type is kept here.");
}

async function listJobs(openJob) {
  const [running, queued, latest] = await Promise.all(["status=running", "status=queued", "limit=20"].map((query) => get(`v1/jobs?${query}`)));
  const jobs = new Map([running, queued, latest].flatMap((page) => page.jobs).map((job) => [job.id, job]));
  const rows = [...jobs.values()].map((job) => {
    const source = sourceOf(job.id);
    const state = job.status === "running" ? `running, ${Math.floor(100 * job.progress)}%` : job.status;
    const facts = [source && kindName(job.kind), WHEN.format(new Date(job.created_at)), state].filter(Boolean).join(" · ");
    const onclick = () => post(`${jobPath(job.id)}/cancel`).then(() => listJobs(openJob));
    return row(source ? nameOf(source) : kindName(job.kind), facts, () => openJob(job.id), !hasEnded(job) && { textContent: "Cancel", onclick });
  });
  fill($("jobs"), rows, "The server has no jobs.");
}

let timer;

export function showRecent(openDraft, openJob) {
  const refresh = async () => {
    await listJobs(openJob).catch((problem) => fill($("jobs"), [], problem.message));
    clearTimeout(timer);
    timer = setTimeout(() => $("recent-dialog").open && refresh(), REFRESH_MS);
  };
  listDrafts(openDraft);
  $("recent-dialog").showModal();
  return refresh();
}
