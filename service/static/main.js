// The workbench: wires the page's controls to the form, the runs and the output.

import { get, key, watchServer } from "./api.js";
import { $, copy, h, tabs } from "./dom.js";
import { Draft } from "./drafts.js";
import { linkOf, saveCsv, saveJson } from "./exports.js";
import { worded } from "./faults.js";
import { readFile } from "./files.js";
import * as form from "./form.js";
import { linkedDraft } from "./links.js";
import * as output from "./output.js";
import { showRecent } from "./recent.js";
import { begin, cancel, clear, judge, keep, reopen, report, run } from "./runs.js";
import { LANGUAGES, SNIPPETS } from "./snippets.js";
import { kindName } from "./summary.js";
import { contentOf, withField } from "./writing.js";

const FIRST_EXAMPLE = "sir";
const KEY_HELP = "A key is needed only where the server was started with keys. It is sent to this server alone.";

let afterKey = null;
let language = "curl";
let edits = 0;

/** Wraps an action so that its failure is shown. One that lacked a key is tried again once there is one. */
const guarded = (action) => async (...given) => {
  try {
    await action(...given);
  } catch (problem) {
    if (problem.status === 401) {
      afterKey = () => guarded(action)(...given);
      askForKey(key.get() ? "The server did not accept this key." : "This server needs an API key.");
    } else {
      if ($("status").textContent.endsWith("…")) report(null, "");
      const places = ({ line, detail }) => h("div", {}, line && `Line ${line}: `, worded(detail));
      notify(problem.title ?? "Something went wrong", (problem.errors ?? [{ detail: problem.message }]).map(places));
      if (!problem.errors) throw problem;
    }
  }
};

function notify(title, details, className = "problem") {
  Object.assign($("problem"), { hidden: false, className }).replaceChildren(h("strong", {}, title), ...details);
  $("problem").scrollIntoView({ block: "nearest" });
}

function askForKey(reason) {
  $("key-reason").textContent = reason;
  $("key").value = key.get();
  $("remember").checked = key.remembered();
  if (!$("key-dialog").open) $("key-dialog").showModal();
}

async function listExamples() {
  if ($("examples").length > 1) return;
  const { examples } = await get("v1/examples");
  const groups = [...Map.groupBy(examples, ({ kind }) => kind)].map(([kind, members]) =>
    h("optgroup", { label: kindName(kind) }, members.map(({ name, title }) => h("option", { value: name }, title))),
  );
  $("examples").replaceChildren($("examples").options[0], ...groups);
}

/** Shows a draft. With `visit`, it gets an entry of its own in the browser's history, so that Back returns. */
function openDraft(draft, visit = true, address = location.pathname) {
  history[visit ? "pushState" : "replaceState"](null, "", address);
  clear();
  form.open(draft);
}

/**
 * Starts on something that takes a while to fetch, and gives its `signal` and the function that opens it.
 * If the user has typed meanwhile, that function only offers it, and returns false.
 */
function opening(status, visit = true) {
  const [signal, editsBefore] = [begin(status), edits];
  const open = (content, address, then) => {
    if (signal.aborted) return false;
    report(null, "");
    if (edits === editsBefore) return openDraft(new Draft(content), visit, address), true;
    const onclick = guarded(() => (begin(), openDraft(new Draft(content), true, address), then?.()));
    notify(`${content.title || "The job"} is ready`, ["You have typed meanwhile, so it was not opened. ", h("button", { className: "small", onclick }, "Open it")], "problem mild");
    return false;
  };
  return { signal, open };
}

async function openExample(name, visit) {
  const { signal, open } = opening("Opening…", visit);
  const request = await get(`v1/examples/${encodeURIComponent(name)}`);
  const title = [...$("examples").options].find(({ value }) => value === name).textContent;
  if (!open(await contentOf(request, title), `?example=${encodeURIComponent(name)}`, run)) return;
  $("examples").value = name;
  await run({ signal });
}

async function openJob(id, { visit = true, linked } = {}) {
  const { signal, open } = opening("Opening…", visit);
  try {
    await reopen(id, signal, (content) => open(content, `?job=${encodeURIComponent(id)}`, () => reopen(id, begin())), linked?.content);
  } catch (problem) {
    if (problem.status !== 404 || !linked) throw problem;
    if (open(Number.isInteger(linked.seed) ? withField(linked.content, "seed", linked.seed) : linked.content)) {
      notify("This link's job is no longer kept", ["Its model and seed are in the form. Run it to get the same result."], "problem mild");
    }
  }
}

async function openAddress() {
  const [query, restored] = [new URLSearchParams(location.search), history.state && form.restore(history.state)];
  const signal = begin();
  clear();
  const editsBefore = edits;
  await listExamples();
  const linked = await linkedDraft();
  if (signal.aborted || (edits !== editsBefore && !query.size)) return;
  if (query.has("job")) await (restored ? reopen(query.get("job"), signal) : openJob(query.get("job"), { visit: false, linked }));
  else if (!restored) await openExample(query.get("example") ?? FIRST_EXAMPLE, false);
}

const takeFile = guarded(async (file) => {
  const { signal, open } = opening(`Reading ${file.name}…`);
  const named = (problem) => Promise.reject(Object.assign(problem, { title: `${file.name} cannot be read` }));
  const { content, warnings, isJob, data } = await readFile(file, (mode) => form.draftOf(mode).content.settings, form.draft().content.settings.kind === "fit").catch(named);
  if (data) return signal.aborted || (report(null, ""), form.fitTo(data));
  const warn = () => warnings.length && notify(`About ${file.name}`, warnings.slice(0, 20).map((warning) => h("div", {}, worded(warning))), "problem mild");
  if (!open(content, undefined, warn)) return;
  warn();
  if (isJob) await run({ signal });
});

function showCode(request, chosen) {
  language = chosen;
  $("code").textContent = SNIPPETS[language](request, Boolean(key.get()));
}

const runDraft = guarded(async () => {
  if ((await run()) && innerWidth <= 860) $("output").scrollIntoView({ behavior: "smooth" });
});

$("form").onsubmit = (event) => (event.preventDefault(), runDraft());
$("cancel").onclick = guarded(cancel);
$("keep").onclick = guarded(keep);
$("rerun").onclick = runDraft;
$("open-source").onclick = () => form.open(new Draft(output.shown.base?.source ?? output.shown.source));
$("examples").onchange = guarded(({ target }) => target.value && openExample(target.value, true));
$("open-recent").onclick = () => showRecent((draft) => (begin(), openDraft(draft)), guarded(openJob));
$("csv").onclick = guarded(() => saveCsv(output.shown, output.tables));
$("json").onclick = () => saveJson(output.shown);
$("link").onclick = guarded(async () => copy(await linkOf(output.shown), $("link")));
$("open-code").onclick = () => {
  const { written } = output.shown;
  tabs($("languages"), LANGUAGES, language, (chosen) => showCode(written, chosen));
  showCode(written, language);
  $("code-dialog").showModal();
};
$("copy-code").onclick = () => copy($("code").textContent, $("copy-code"));

$("open-key").onclick = () => askForKey(KEY_HELP);
$("close-key").onclick = () => $("key-dialog").close();
$("key-form").onsubmit = () => {
  key.set($("key").value.trim(), $("remember").checked);
  const retry = afterKey ?? form.check;
  afterKey = null;
  setTimeout(retry);
};

$("open-file").onclick = () => $("file").click();
$("file").onchange = ({ target }) => {
  if (target.files[0]) takeFile(target.files[0]);
  target.value = "";
};
const carriesFiles = (event) => event.dataTransfer.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!carriesFiles(event)) return;
  event.preventDefault();
  $("drop").hidden = false;
});
addEventListener("dragleave", (event) => ($("drop").hidden ||= !event.relatedTarget));
addEventListener("drop", (event) => {
  if (!carriesFiles(event)) return;
  event.preventDefault();
  $("drop").hidden = true;
  takeFile(event.dataTransfer.files[0]);
});

addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && !document.querySelector("dialog[open]")) {
    event.preventDefault();
    runDraft();
  }
});

const remember = () => history.replaceState(form.place(), "");
$("form").addEventListener("switched", () => (($("examples").value = ""), remember(), judge()));
$("form").addEventListener("edited", () => ((edits += 1), ($("examples").value = ""), history.state || remember()));
$("form").addEventListener("checked", judge);
addEventListener("draftsaved", () => history.state && !history.state.ids.includes(form.draft().id) && remember());
addEventListener("server", ({ detail: { up } }) => {
  $("offline").hidden = up;
  if (up) form.check(), listExamples();
});
addEventListener("focus", watchServer);
addEventListener("popstate", guarded(openAddress));
guarded(openAddress)();
