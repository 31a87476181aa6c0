// The technician's page: keeps the form, the map and the result in step with the server's job.
import { Form } from "./form.js";
import { FieldMap } from "./map.js";
import { Player } from "./player.js";
import { byId, call, element, fillList } from "./shared.js";

const PLANS = ["none", "label", "uniform", "map"];
const POLL_MS = 250;
const RETRY_MS = 2000;

const fieldMap = new FieldMap();
const form = new Form(byId("settings"), await call("GET", "settings"), {
  onText: (key, text) => act(() => saveText(key, text)),
  onFiles: (key, files) => act(() => upload(key, files)),
});
let job = null;
let unsaved = {}; // Settings that were refused, and go with the next change that may mend them.
let reading = null;
let summary = null;
let legends = {};
let layer = "rate";
let player = null;
let queue = Promise.resolve();
let watch = 0;
let retry = null;

const route = (tail = "") => `jobs/${encodeURIComponent(job.id)}${tail}`;

/** Run the user's actions one after another, and show what any of them fails on. */
function act(action) {
  queue = queue.then(action).catch(showProblem);
}

/** While weedrx is away, try again now and then; the page picks up when it is back. */
function awaitServer() {
  clearTimeout(retry);
  retry = setTimeout(act, RETRY_MS, () => (job ? open(job.id) : openFirst()));
}

function showProblem(problem) {
  if (problem?.away) awaitServer();
  byId("problem").hidden = form.showProblem(problem) || !problem;
  byId("problem").replaceChildren(...(problem ? form.wordsOf(problem) : []));
}

async function open(id) {
  watch++;
  unsaved = {};
  reading = summary = null;
  job = await call("GET", `jobs/${encodeURIComponent(id)}`);
  history.replaceState(null, "", `#${encodeURIComponent(id)}`);
  byId("jobs").replaceChildren(...(await call("GET", "jobs")).map((name) => new Option(name, name)));
  byId("jobs").value = id;
  showProblem(null);
  showJob();
  await showBuild();
  await readFiles();
  if (job.activity?.running) follow();
  else if (!job.built && reading.boundary && job.files.survey) await start("build");
}

async function openFirst() {
  const ids = await call("GET", "jobs");
  const wanted = decodeURIComponent(location.hash.slice(1));
  await open(ids.includes(wanted) ? wanted : ids[0]);
}

async function saveText(key, text) {
  unsaved[key] = text;
  showJob();
  const saved = await call("PATCH", route("/settings"), unsaved);
  unsaved = {};
  await changed(saved);
}

async function upload(key, files) {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  delete unsaved[key];
  const refuse = (problem) => Promise.reject({ ...problem, setting: problem.setting ?? key });
  await changed(await call("POST", route(`/files/${key}`), body).catch(refuse));
}

async function saveZones(rings) {
  await changed(await call("PUT", route("/zones"), rings));
}

async function changed(saved) {
  job = saved;
  showProblem(null);
  showJob();
  await readFiles();
  // Once there are plans, they follow every change.
  if (job.built && !job.current && job.files.survey) await start("build");
}

async function readFiles() {
  reading = null;
  try {
    reading = await call("GET", route("/reading"));
  } catch (problem) {
    throw { ...problem, setting: problem.setting ?? fileNamedIn(problem.message) };
  } finally {
    fieldMap.showField(reading);
    showRemarks();
  }
}

function fileNamedIn(message) {
  return Object.keys(job.files).find((key) => job.files[key].some((name) => message.includes(name)));
}

async function start(kind) {
  if (Object.keys(unsaved).length) await call("PATCH", route("/settings"), unsaved);
  showProblem(null);
  job.activity = await call("POST", route(`/${kind}`));
  showJob();
  follow();
}

/** Poll the job's activity to its end, between the user's actions. */
function follow(mine = ++watch) {
  setTimeout(act, POLL_MS, async () => {
    if (mine !== watch) return;
    job = await call("GET", route());
    const { activity } = job;
    if (activity && !activity.running && !activity.problem) await (activity.kind === "build" ? showBuild() : play());
    showJob();
    if (activity?.running) follow(mine);
    if (activity?.problem) throw { ...activity.problem, setting: activity.problem.setting ?? fileNamedIn(activity.problem.message) };
  });
}

function showJob() {
  form.show(job, unsaved);
  const { activity } = job;
  const ready = job.current && !Object.keys(unsaved).length && !fieldMap.isDrawing;
  const [bar, stage] = byId("progress").children;
  byId("progress").hidden = !activity?.running;
  if (activity?.running) {
    stage.textContent = activity.stage;
    if (activity.total > 1) bar.value = activity.done / activity.total;
    else bar.removeAttribute("value");
  }
  byId("stale").hidden = ready;
  byId("replay").disabled = !ready || Boolean(activity?.running);
  byId("undraw").hidden = !job.zones.length;
  byId("download").download = `${job.id}.zip`;
  if (ready) byId("download").href = `/api/${route("/stick.zip")}`;
  else byId("download").removeAttribute("href");
}

async function showBuild() {
  player?.remove();
  summary = job.built ? await call("GET", route("/output/summary.json")) : null;
  legends = job.built ? await call("GET", route("/layers")) : {};
  showLayer();
  showRemarks();
  byId("result").hidden = !summary;
  if (!summary) return;
  const { verdict, tank, certainty, plans } = summary.wording;
  byId("headline").textContent = `${summary.field}: ${verdict[0]}`;
  byId("reasons").textContent = verdict.slice(1).join(" ");
  byId("tank").replaceChildren(...tank.map((line) => element("p", {}, line)));
  byId("certainty").textContent = `${certainty.join(" ")} Still at our defaults: ${summary.defaults.map(({ name }) => name.toLowerCase()).join(", ") || "nothing"}.`;
  byId("report").href = `/api/${route("/output/report.html")}`;
  const cell = (text, row, column) =>
    element(row && column ? "td" : "th", { className: PLANS[column - 1] === summary.recommended ? "best" : "" }, text);
  byId("plans").replaceChildren(...plans.map((texts, row) => element("tr", {}, ...texts.map((text, column) => cell(text, row, column)))));
}

function showRemarks() {
  // A build knows more than a reading, but names files by their paths on the server.
  // A summary of the first release has no messages in parts.
  const source = job.current && summary?.messages ? summary : reading;
  const short = (part) => ({ ...part, text: part.text.replace(/\S*[\\/]inputs[\\/](\w+-\d+[\\/])?/g, "") });
  const lines = (kind) => (source?.messages ?? []).filter((it) => it.kind === kind).map(({ parts }) => form.words(parts.map(short)));
  const [notes, warnings] = [lines("note"), lines("warning")];
  const idle = job.files.survey ? "Nothing yet." : "Drop in a survey or a drone map, and a boundary.";
  fillList(byId("notes"), notes.length ? notes : [idle]);
  fillList(byId("warnings"), warnings);
  byId("warnings").hidden = !warnings.length;
}

function showLayer() {
  for (const button of byId("layers").children) button.ariaPressed = button.dataset.layer === layer;
  fieldMap.showLayer(`/api/${route(`/layers/${layer}.png`)}?at=${Date.now()}`, legends[layer]);
}

async function play() {
  player?.remove();
  player = new Player(fieldMap.map, await call("GET", route("/output/track.json")));
  byId("replay-page").href = `/api/${route("/output/replay.html")}`;
}

function toggleDrawing() {
  const corners = fieldMap.isDrawing ? fieldMap.finishDrawing() : fieldMap.startDrawing();
  byId("draw").textContent = fieldMap.isDrawing ? "Finish zone" : "Draw no-spray";
  byId("draw").ariaPressed = fieldMap.isDrawing;
  byId("hint").hidden = !fieldMap.isDrawing;
  if (corners?.length >= 3) act(() => saveZones([...job.zones, corners]));
  else showJob();
}

byId("jobs").onchange = ({ target }) => act(() => open(target.value));
byId("new-job").onsubmit = (event) => {
  event.preventDefault();
  const title = byId("new-title").value;
  event.target.reset();
  act(async () => open((await call("POST", "jobs", { title })).id));
};
byId("build").onclick = () => act(() => start("build"));
byId("replay").onclick = () => act(() => (job.replayed ? play() : start("replay")));
byId("draw").onclick = toggleDrawing;
byId("undraw").onclick = () => act(() => saveZones(job.zones.slice(0, -1)));
byId("layers").onclick = ({ target }) => {
  layer = target.dataset.layer ?? layer;
  showLayer();
};
// A file dropped beside a drop zone would otherwise replace the page.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.target.type === "file" || event.preventDefault());
}

act(openFirst);
