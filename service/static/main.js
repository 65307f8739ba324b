// The workbench: wires the page's controls to the form, the runs and the output.

import { get, jobPath, key, send } from "./api.js";
import { $, copy, download, h, tabs } from "./dom.js";
import { openFile } from "./files.js";
import * as form from "./form.js";
import * as output from "./output.js";
import { withValues } from "./requests.js";
import { begin, cancel, current, keep, reopen, run } from "./runs.js";
import { moved } from "./sliders.js";
import { LANGUAGES, SNIPPETS } from "./snippets.js";
import { kindName } from "./summary.js";

const FIRST_EXAMPLE = "sir";
const KEY_HELP = "A key is needed only where the server was started with keys. It is sent to this server alone.";

let afterKey = null;
let language = "curl";

/** Wraps an action so that its failure is shown. One that lacked a key is tried again once there is one. */
const guarded = (action) => async (...given) => {
  try {
    await action(...given);
  } catch (problem) {
    if (problem.status === 401) {
      afterKey = () => guarded(action)(...given);
      askForKey(key.get() ? "The server did not accept this key." : "This server needs an API key.");
    } else {
      const places = ({ line, detail }) => h("div", {}, line && `Line ${line}: `, detail);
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

async function openExample(name, visit) {
  const signal = begin();
  const request = await get(`v1/examples/${encodeURIComponent(name)}`);
  if (signal.aborted) return;
  $("examples").value = name;
  output.forgetChoices();
  await form.load(request, $("examples").selectedOptions[0].textContent);
  if (!signal.aborted) await run(signal, visit);
}

async function openAddress() {
  const query = new URLSearchParams(location.search);
  await listExamples();
  $("examples").value = "";
  if (query.has("job")) await reopen(query.get("job"));
  else await openExample(query.get("example") ?? FIRST_EXAMPLE, null);
}

const takeFile = guarded(async (file) => {
  const signal = begin();
  const { warnings, isJob } = await openFile(file).catch((problem) => Promise.reject(Object.assign(problem, { title: `${file.name} cannot be read` })));
  $("examples").value = "";
  $("result").hidden = true;
  $("empty").hidden = false;
  output.forgetChoices();
  if (warnings.length) notify(`About ${file.name}`, warnings.slice(0, 20).map((warning) => h("div", {}, warning)), "problem mild");
  await (isJob ? run(signal) : form.check());
});

/** A download or a link needs a job that lasts, which a preview is not. */
const lastingJob = async () => (!moved.size || (await keep())) && current.shown.job;

const save = (format) =>
  guarded(async () => {
    const job = await lastingJob();
    if (job) download(await (await send("GET", `${jobPath(job.id)}/result?format=${format}`)).blob(), `${job.kind}-${job.id}.${format}`);
  });

function showCode(chosen) {
  language = chosen;
  const request = moved.size ? withValues(current.written, moved) : current.written;
  $("code").textContent = SNIPPETS[language](request, Boolean(key.get()));
}

const runDraft = guarded(async () => {
  if ((await run()) && innerWidth <= 860) $("output").scrollIntoView({ behavior: "smooth" });
});

$("form").onsubmit = (event) => (event.preventDefault(), runDraft());
$("cancel").onclick = guarded(cancel);
$("keep").onclick = guarded(keep);
$("examples").onchange = guarded(({ target }) => target.value && openExample(target.value, "pushState"));
$("csv").onclick = save("csv");
$("json").onclick = save("json");
$("link").onclick = guarded(async () => {
  const job = await lastingJob();
  if (job) await copy(new URL(`?job=${job.id}`, location).href, $("link"));
});
$("open-code").onclick = () => {
  tabs($("languages"), LANGUAGES, language, showCode);
  showCode(language);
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
addEventListener("popstate", guarded(openAddress));
guarded(openAddress)();
