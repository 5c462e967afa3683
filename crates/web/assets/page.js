// Fetches the parts of the page, which the daemon has drawn and escaped, and puts them in place.

const POLL_MS = 1000;
const BACKGROUND_POLL_MS = 10000;
// Drawing a model takes processor time from the fit, so it is done less often.
const MODEL_POLL_MS = 4000;
const STATUS_DEADLINE_MS = 10000;
const MODEL_DEADLINE_MS = 120000;
const QUESTIONS = {
  cancel: "Cancel this run? Its sweeps are kept, but it cannot be resumed.",
  accept: "Take the bench as it is now for the new baseline, and resume?",
};

const element = (id) => document.getElementById(id);
const shownParts = new Map();
const model = { key: "", fetchedMs: -Infinity, busy: false };
let shownRun = null;
let lastContact = null;
let pointerIsDown = false;
let timer;
let newestRequest = 0;

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(path, options = {}) {
  const headers = { "X-Dmalab-Page": "1" };
  const token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  const response = await fetch(`page/${path}`, { headers, ...options });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

async function read(path, deadlineMs) {
  return (await ask(path, { signal: AbortSignal.timeout(deadlineMs) })).json();
}

function say(id, text) {
  element(id).textContent = text;
  element(id).hidden = !text;
}

function showLink(style, text) {
  element("link").className = `state ${style}`;
  element("link").textContent = text;
  document.body.classList.toggle("stale", style === "failed");
}

function place(parts) {
  for (const [id, html] of Object.entries(parts)) {
    if (shownParts.get(id) === html) continue;
    element(id).innerHTML = html;
    shownParts.set(id, html);
  }
}

function clearRun() {
  const ids = [...element("run-view").querySelectorAll("[id]")].map((part) => part.id);
  place(Object.fromEntries(ids.map((id) => [id, ""])));
  Object.assign(model, { key: "", fetchedMs: -Infinity });
}

async function refreshModel(runId, key) {
  if (key === model.key || model.busy || document.hidden) return;
  if (performance.now() - model.fetchedMs < MODEL_POLL_MS) return;
  model.busy = true;
  try {
    const update = await read(`model/${runId}`, MODEL_DEADLINE_MS);
    if (runId !== shownRun) return;
    place(update.parts);
    Object.assign(model, { key, fetchedMs: performance.now() });
  } catch (error) {
    model.fetchedMs = performance.now();
    console.warn("The model could not be drawn, and is tried again:", error.message);
  } finally {
    model.busy = false;
  }
}

function showUpdate(update) {
  lastContact = new Date();
  showLink("completed", "live");
  say("offline", "");
  element("login").hidden = true;
  document.title = update.title;
  // Replacing a button between press and release would swallow the click.
  if (pointerIsDown) return;
  if (update.run_id !== shownRun) clearRun();
  shownRun = update.run_id;
  place(update.parts);
  if (shownRun) refreshModel(shownRun, update.model_key);
}

function showFailure(error) {
  if (error.status === 401) {
    showLink("paused", "locked");
    say("offline", "");
    if (sessionStorage.getItem("token")) say("refusal", "The daemon did not accept that token.");
    sessionStorage.removeItem("token");
    clearRun();
    place({ instruments: "", runs: "" });
    element("login").hidden = false;
    element("token").focus();
    return;
  }
  showLink("failed", "offline");
  document.title = "offline · dmalab";
  const cause = error instanceof Refusal ? error.message : "The daemon does not answer";
  const age = lastContact ? ` What you see is from ${lastContact.toLocaleTimeString()}.` : "";
  say("offline", `${cause}.${age} Trying again…`);
}

async function refresh() {
  clearTimeout(timer);
  const request = ++newestRequest;
  const runId = /^#\d{1,15}$/.test(location.hash) ? location.hash.slice(1) : 0;
  const outcome = await read(`status/${runId}`, STATUS_DEADLINE_MS).catch((error) => error);
  if (request !== newestRequest) return;
  if (outcome.status !== 401) timer = setTimeout(refresh, document.hidden ? BACKGROUND_POLL_MS : POLL_MS);
  if (outcome instanceof Error) showFailure(outcome);
  else showUpdate(outcome);
}

async function saveReport(runId) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await ask(`report/${runId}`)).blob());
  link.download = `run-${runId}.html`;
  link.click();
  URL.revokeObjectURL(link.href);
}

// Runs what a button stands for, and shows why if the daemon refuses.
async function attempt(button, work) {
  say("refusal", "");
  button.disabled = true;
  await work().catch((error) => say("refusal", error.message));
  button.disabled = false;
  refresh();
}

function showView() {
  const showsFile = location.hash === "#file" && shownParts.has("file-cards");
  element("file-view").hidden = !showsFile;
  element("run-view").hidden = showsFile;
}

element("actions").addEventListener("click", ({ target }) => {
  const { action, run } = target.dataset;
  if (!action || (QUESTIONS[action] && !confirm(QUESTIONS[action]))) return;
  attempt(target, () => (action === "report" ? saveReport(run) : ask(`act/${run}/${action}`, { method: "POST" })));
});

element("choose").addEventListener("click", () => element("file").click());

element("file").addEventListener("change", ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  attempt(element("choose"), async () => {
    try {
      place((await (await ask("open", { method: "POST", body: file })).json()).parts);
    } catch (error) {
      throw new Error(`${file.name}: ${error.message}`);
    } finally {
      target.value = "";
    }
    element("file-name").textContent = file.name;
    location.hash = "file";
    showView();
  });
});

element("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header holds only ASCII, and so does every token.
  sessionStorage.setItem("token", element("token").value.trim().replace(/[^ -~]/g, "?"));
  element("token").value = "";
  say("refusal", "");
  refresh();
});

addEventListener("pointerdown", ({ button }) => (pointerIsDown = button === 0));
for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => (pointerIsDown = false));
addEventListener("hashchange", () => {
  say("refusal", "");
  showView();
  refresh();
});
document.addEventListener("visibilitychange", refresh);
refresh();
