// The technician's page: keeps the steps, the map and the result in step with the server's job.
import { Drawing } from "./drawing.js";
import { keep } from "./form.js";
import { FieldMap } from "./map.js";
import { Player } from "./player.js";
import { byId, call, element } from "./shared.js";
import { Steps } from "./steps.js";
import { wordsOf } from "./words.js";

const POLL_MS = { drawing: 30, writing: 200 };
const RETRY_MS = 2000;
const hasBasemap = location.search === "?basemap=on";

const state = {
  job: null,
  seen: null, // What the files hold.
  map: null, // The layers, legend and figures.
  outcome: null, // What the last build says.
  remembered: { sprayers: [], products: [] },
  unsaved: {}, // Changes on their way, or refused. Those go with the next, which may mend them.
  refused: [],
  sketched: {}, // Drawings on their way.
  wasCancelled: false,
  busy: "", // What the page is waiting for, besides a build or a replay.
};
let queue = Promise.resolve(); // Changes to the job go one after another.
let turn = 0; // Counts them, so that an answer about an earlier one is dropped.
let isSliding = false;
let player = null;
let retry = null;

const route = (tail = "") => `jobs/${encodeURIComponent(state.job.id)}${tail}`;
const withSketches = (job) => ({ ...job, drawings: { ...job.drawings, ...state.sketched } });
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const actions = {
  render,
  save,
  upload,
  useTool: (tool) => drawing.use(tool),
  move: (key, name, to) => changeFiles(() => call("PATCH", route("/files"), { key, name, to })),
  trace: () => changeFiles(() => call("POST", route("/drawings/boundary"))),
  replay: () => act(() => (state.job.replayed ? play() : void start("replay", ++turn).catch(fail))),
  draw(kind, shapes) {
    state.job.drawings[kind] = shapes; // So that a quick next shape is added to these.
    state.sketched = { ...state.sketched, [kind]: shapes };
    changeFiles(async () => {
      const job = await call("PUT", route(`/drawings/${kind}`), shapes).finally(() => {
        if (state.sketched[kind] === shapes) delete state.sketched[kind];
      });
      return withSketches(job);
    });
    render();
  },
};
const [settings, basemapUrl] = await Promise.all([call("GET", "settings"), hasBasemap && call("GET", "basemap")]);
const fieldMap = new FieldMap(basemapUrl, render);
const drawing = new Drawing(fieldMap, actions);
const steps = new Steps(settings, actions);

function act(action) {
  queue = queue.then(action).catch(fail);
}

function fail(problem) {
  if (problem instanceof Error) throw problem;
  Object.assign(state, { refused: [problem], busy: "" });
  // While weedrx is away, try again now and then; the page picks up when it is back.
  clearTimeout(retry);
  if (problem.away) retry = setTimeout(act, RETRY_MS, () => open(state.job?.id));
  render();
}

async function open(wanted) {
  const ids = await call("GET", "jobs");
  const id = ids.includes(wanted) ? wanted : ids[0];
  const job = await call("GET", `jobs/${encodeURIComponent(id)}`);
  const isAnother = id !== state.job?.id;
  Object.assign(state, { job, unsaved: {}, refused: [] }, isAnother && { seen: null, map: null, outcome: null });
  history.replaceState(null, "", `#${encodeURIComponent(id)}`);
  byId("jobs").replaceChildren(...ids.map((name) => new Option(name, name, false, name === id)));
  if (isAnother) {
    drawing.use(null);
    steps.reset();
    fieldMap.reset();
  }
  refresh({ filesChanged: true });
  await recall();
}

async function recall() {
  state.remembered = await call("GET", `remembered?units=${state.job.settings.units ?? "metric"}`);
  render();
}

/** Change some settings. A slider's values wait until the map shows the last one. */
function save(changes, isLive = false) {
  Object.assign(state.unsaved, changes);
  render();
  if (isLive && isSliding) return;
  isSliding = isLive;
  act(async () => {
    const sent = { ...state.unsaved };
    isSliding &&= Object.keys(sent).length > 0;
    if (!Object.keys(sent).length) return;
    turn++;
    const job = await call("PATCH", route("/settings"), sent).catch((problem) => {
      isSliding = false;
      throw { ...problem, setting: problem.setting ?? (problem.away ? null : Object.keys(changes)[0]) };
    });
    for (const key in sent) if (state.unsaved[key] === sent[key]) delete state.unsaved[key];
    Object.assign(state, { job: withSketches(job), refused: [] });
    refresh({ filesChanged: !Object.keys(sent).every(leavesFilesAlone) });
    if ("units" in sent) await recall();
  });
}

const leavesFilesAlone = (key) => key === "margin" || !/^(General|Field|Survey|Finding|Drone|The map)/.test(settings.find((it) => it.key === key).group);

function changeFiles(request, then) {
  act(async () => {
    turn++;
    state.busy ||= "Saving";
    render();
    const job = await request().catch(async (problem) => (problem.away ? Promise.reject(problem) : { ...(await call("GET", route())), unread: [problem] }));
    Object.assign(state, { job, refused: job.unread });
    refresh({ filesChanged: true }).then(then);
  });
}

function upload(files, key = "any") {
  const body = new FormData();
  for (const file of files) body.append("files", file);
  const send = () => {
    state.busy = "Adding the files";
    delete state.unsaved[key];
    render();
    return call("POST", route(`/files/${key}`), body);
  };
  changeFiles(send, () => key === "any" && steps.reveal([...state.questions.keys(), ...state.errors.map((it) => it.setting)][0] ?? (state.hasWeeds && "survey"), { focus: false }));
}

/** After a change: read the files if need be, and build if nothing stands in the way. */
async function refresh({ filesChanged }) {
  const mine = ++turn;
  const look = async () => {
    const seen = await call("GET", route("/overview"));
    if (mine === turn) Object.assign(state, { seen, busy: "" });
    render();
  };
  try {
    closePlayer();
    const looksFirst = filesChanged || state.isBlocked || state.busy;
    if (looksFirst) state.busy = "Reading the files";
    render();
    if (looksFirst) {
      await look();
      await showResult(mine);
    }
    if (mine !== turn) return;
    const { job, seen, hasWeeds } = state;
    if (job.activity?.running) follow(mine).catch(fail);
    else if (hasWeeds && !job.current && !seen.problems.length && !seen.questions.length) start("build", mine, !looksFirst && look).catch(fail);
    else slideOn();
  } catch (problem) {
    fail(problem);
  }
}

function slideOn() {
  const wasSliding = isSliding;
  isSliding = false;
  if (wasSliding && Object.keys(state.unsaved).length) save({}, true);
}

async function start(kind, mine, afterwards) {
  const activity = await call("POST", route(`/${kind}`));
  if (mine !== turn) return;
  state.wasCancelled = false;
  state.job.activity = activity;
  render();
  await follow(mine, afterwards);
}

/** Follow the job's activity to its end. A build's map is shown as soon as it has been drawn. */
async function follow(mine, afterwards) {
  let isShown = false;
  for (let waited = 0; state.job.activity?.running; waited++) {
    if (state.job.activity.drawn && !isShown) {
      isShown = true;
      await showResult(mine);
      slideOn();
    }
    await pause(isShown || waited > 30 ? POLL_MS.writing : POLL_MS.drawing);
    const activity = await call("GET", route("/activity"));
    if (mine !== turn) return;
    state.job.activity = activity;
    showProgress();
  }
  const job = await call("GET", route());
  if (mine !== turn) return;
  if (job.activity?.kind !== "replay") await Promise.all([showResult(mine, job), afterwards && afterwards()]);
  else state.job = job;
  if (job.activity?.kind === "replay" && job.replayed) await play();
  slideOn();
  render();
}

async function showResult(mine, job = state.job) {
  const [map, outcome] = await Promise.all([call("GET", route("/map")), job.current ? call("GET", route("/outcome")) : state.outcome]);
  if (mine !== turn) return;
  Object.assign(state, { job: withSketches(job), map: { ...map, version: performance.now() }, outcome: map.layers.rate ? outcome : null });
  await render();
}

async function play() {
  closePlayer();
  player = new Player(fieldMap.map, await call("GET", route("/output/track.json")));
  byId("replay-page").href = `/api/${route("/output/replay.html")}`;
}

function closePlayer() {
  player?.remove();
  player = null;
}

/** Sort what has gone wrong into questions, which only lack an answer, and errors. */
function takeStock() {
  const { job, seen, refused, unsaved } = state;
  const { problem, asks, running, kind } = job.activity ?? {};
  const questions = new Map((seen?.questions ?? []).map((key) => [key, seen.problems.find((it) => it.setting === key)]));
  // While examples are being marked, too few of them are no mistake.
  if (problem && (asks || (problem.setting === "examples" && job.drawings.examples.length))) questions.set(problem.setting, problem);
  const found = [...refused, ...(seen?.problems ?? []), ...(problem ? [problem] : [])];
  const errors = found.filter((it, at) => (at < refused.length || !questions.has(it.setting)) && found.findIndex(({ message }) => message === it.message) === at);
  const hasWeeds = Boolean(job.files.survey || job.files.map || job.drawings.patches.length);
  const isBlocked = Boolean(seen?.problems.length || questions.size || (problem && kind === "build"));
  const isPending = Object.keys({ ...unsaved, ...state.sketched }).length || state.busy || (running && kind === "build") || drawing.isUnfinished || steps.products.isUnfinished;
  Object.assign(state, { questions, errors, hasWeeds, isBlocked, isReady: job.current && Boolean(state.outcome) && !isPending });
}

function showProgress() {
  const { activity } = state.job;
  const [stage, bar] = byId("progress").children;
  byId("progress").hidden = !activity?.running && !state.busy;
  byId("cancel").hidden = !activity?.running;
  stage.textContent = activity?.running ? activity.stage : state.busy;
  if (activity?.running && activity.total > 1) bar.value = activity.done / activity.total;
  else bar.removeAttribute("value");
}

/** Show the state. Resolves once the map's picture has come. */
function render() {
  if (!state.job) return undefined;
  takeStock();
  const { job, seen, map, errors, isReady, isBlocked, hasWeeds, busy, unsaved } = state;
  const pictured = fieldMap.update(state);
  steps.update(state);
  drawing.update(state);
  showProgress();
  const loose = errors.filter((it) => !steps.knows(it.setting));
  byId("problem").hidden = !loose.length;
  keep(byId("problem"), loose, () => loose.flatMap((it) => [...wordsOf(it), " "]));
  byId("units").value = unsaved.units ?? job.settings.units ?? "metric";
  byId("welcome").hidden = fieldMap.isPlaced || !seen || (hasBasemap && fieldMap.map.getZoom() > 2);
  byId("build").hidden = !hasWeeds || job.current || isBlocked || Boolean(busy || job.activity || Object.keys(unsaved).length) || !state.wasCancelled;
  byId("figures").hidden = !map?.figures.length;
  byId("figures").classList.toggle("stale", !job.current && !job.activity?.drawn);
  keep(byId("figures"), map?.figures, () =>
    (map?.figures ?? []).map(({ label, value, detail }) => element("div", {}, element("dt", {}, label), element("dd", {}, element("b", {}, value), element("small", {}, detail)))),
  );
  byId("download").download = `${job.id}.zip`;
  if (isReady) byId("download").href = `/api/${route("/stick.zip")}`;
  else byId("download").removeAttribute("href");
  return pictured;
}

function undo() {
  if (!drawing.undo()) changeFiles(() => call("POST", route("/undo")));
}

function goTo(event) {
  event.preventDefault();
  const input = byId("place");
  const match = input.value.replaceAll("−", "-").match(/^\s*(-?[\d.]+)°?\s*([NS]?)[\s,;]+(-?[\d.]+)°?\s*([EW]?)\s*$/i);
  const [lat, lon] = [1, 3].map((at) => match?.[at] * (/[SW]/i.test(match?.[at + 1]) ? -1 : 1));
  input.setCustomValidity(Math.abs(lat) <= 85 && Math.abs(lon) <= 180 ? "" : "Write it in degrees, latitude first: 52.4012, -0.2975");
  if (!input.reportValidity()) return;
  fieldMap.map.setView([lat, lon], 17, { animate: false });
  drawing.use("boundary");
}

/** The dropped files, with those inside any dropped folder, such as TASKDATA. */
async function filesIn(entries) {
  const read = async (entry) => {
    if (entry.isFile) return new Promise((resolve, reject) => entry.file(resolve, reject));
    return filesIn(await new Promise((resolve, reject) => entry.createReader().readEntries(resolve, reject)));
  };
  return (await Promise.all(entries.map(read))).flat();
}

byId("jobs").onchange = ({ target }) => act(() => open(target.value));
byId("units").onchange = ({ target }) => save({ units: target.value });
byId("new").onclick = () => byId("new-job").showModal();
byId("no-job").onclick = () => byId("new-job").close();
byId("new-job").onsubmit = ({ target }) => {
  const title = byId("new-title").value;
  setTimeout(() => target.reset());
  act(async () => open((await call("POST", "jobs", { title, like_last: true })).id));
};
byId("choose").onclick = () => byId("files").click();
byId("files").onchange = ({ target }) => {
  if (target.files.length) upload([...target.files]);
  target.value = "";
};
byId("go").onsubmit = goTo;
byId("place").oninput = ({ target }) => target.setCustomValidity("");
byId("undo").onclick = undo;
byId("close-player").onclick = closePlayer;
byId("cancel").onclick = () =>
  act(async () => {
    turn++;
    isSliding = false;
    Object.assign(state, { job: await call("DELETE", route("/activity")), wasCancelled: true });
    render();
  });
byId("build").onclick = () => refresh({ filesChanged: true });
// The browser lets only the page at this address load anything from another machine.
byId("basemap").ariaPressed = hasBasemap;
byId("basemap").onclick = () => act(() => location.assign(`/${hasBasemap ? "" : "?basemap=on"}${location.hash}`));
fieldMap.map.on("zoomend", () => setTimeout(render));
addEventListener("click", (event) => {
  const key = event.target.closest?.(".setting-link")?.dataset.setting;
  if (key) event.preventDefault(), steps.reveal(key);
});
addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && !event.target.matches("input")) undo();
});
addEventListener("dragover", (event) => {
  event.preventDefault();
  byId("dropping").hidden = !event.dataTransfer.types.includes("Files");
});
byId("dropping").ondragleave = () => (byId("dropping").hidden = true);
addEventListener("drop", async (event) => {
  event.preventDefault();
  byId("dropping").hidden = true;
  const entries = [...event.dataTransfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  const files = entries.some((entry) => entry.isDirectory) ? await filesIn(entries) : [...event.dataTransfer.files];
  if (files.length) upload(files);
});

act(() => open(decodeURIComponent(location.hash.slice(1))));
