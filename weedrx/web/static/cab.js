// The cab screen. It asks for snapshots, so the controller never waits for it.
import * as sound from "./cab-sound.js";
import { boomEdges, byId, call, element, fillList, paintSweep, rounded, traceRing } from "./shared.js";

const POLL_MS = 200;
const LOST_MS = 1500;
const COVERAGE_MS = 3000;
const TRAIL = 50; // Snapshots painted here, ahead of the controller's own coverage.
const LONGEST_STRIDE_M = 8;
const VIEW_BOOMS = 5;
const MOST_NUMBERED_SECTIONS = 12;
const CONFIRM_MS = 4000;
const FAULTS = ["failed", "stalled", "no console", "no fix"];
const LOST = "This screen is out of date and its buttons do nothing. The sprayer may still be spraying: use its master switch.";
const MAY_LOCK = "This screen may lock itself, and then gives no alarms. Turn off the tablet's auto-lock.";

let field = null;
let status = null;
let heardAt = performance.now();
let following = true;
let asked = { rate: null, at: -Infinity };
let mayLock = false;
const noted = new Set();
const pictures = {};
const trail = [];

function loadPicture(name) {
  const image = new Image();
  image.onload = () => (pictures[name] = image);
  image.src = `/api/${name}.png?at=${Date.now()}`;
}

async function poll() {
  try {
    if (!field) {
      field = await call("GET", "field", undefined, 4 * LOST_MS);
      loadPicture("map");
      loadPicture("coverage");
    }
    status = await call("GET", "status", undefined, LOST_MS);
    heardAt = performance.now();
    remember();
    show();
    draw();
  } catch {
    field = null; // Whatever answers next may be spraying another field.
  }
  setTimeout(poll, POLL_MS);
}

function remember() {
  if (status.heading_deg === null) return;
  const centre = [status.x_m, status.y_m];
  const last = trail.at(-1);
  const jumped = last && Math.hypot(centre[0] - last.centre[0], centre[1] - last.centre[1]) > LONGEST_STRIDE_M;
  if (jumped || last?.rates.length !== status.targets.length) trail.length = 0;
  trail.push({ centre, edges: boomEdges(centre, status.heading_deg, status.sections_m), rates: status.targets });
  if (trail.length > TRAIL) trail.shift();
}

function show() {
  byId("state").textContent = status.state + (status.manual ? ", manual" : "");
  byId("name").textContent = field.name;
  byId("banner").className = FAULTS.includes(status.state) ? "fault" : status.state === "spraying" ? "spraying" : "";
  byId("simulated").hidden = !status.simulated;
  Object.assign(byId("hint"), { textContent: status.hint, hidden: !status.hint });
  // A screen reader would read an unchanged list out again.
  if (byId("alarms").textContent !== status.alarms.join("")) fillList(byId("alarms"), status.alarms);
  for (const key of ["speed", "fix", "tank", "needed", "area_left", "area", "applied"]) byId(key).textContent = status[key];
  byId("manual").textContent = status.manual ? "Back to the map" : "Manual rate";
  byId("stepper").hidden = !status.manual;
  byId("manual-rate").textContent = status.manual ? `${rounded(status.manual_rate)} ${status.rate_unit}` : "";
  byId("pause").textContent = status.paused ? "Resume" : "Pause";
  byId("pause").className = status.paused ? "paused" : "";
  showSections();
}

/** Show the first warning that the driver has not yet dismissed. */
function showWarning() {
  const warning = [...(status?.warnings ?? []), mayLock && MAY_LOCK].find((text) => text && !noted.has(text));
  byId("warning").hidden = !warning;
  byId("warning-text").textContent = warning ?? "";
}

function showSections() {
  const many = status.targets.length > MOST_NUMBERED_SECTIONS;
  const open = status.targets.filter((rate) => rate > 0);
  const range = open.length ? `${rounded(Math.min(...open))} to ${rounded(Math.max(...open))} ${status.rate_unit}` : "all off";
  byId("rates").textContent = many ? `${open.length} of ${status.targets.length} sections open: ${range}` : `Target, and actual below it, in ${status.rate_unit}`;
  if (!status.boom_is_known) byId("rates").textContent = "The state of the sections is unknown. They may be spraying.";
  byId("sections").className = many ? "many" : "";
  byId("sections").replaceChildren(
    ...status.targets.map((rate, at) => {
      if (!status.boom_is_known) return element("li", { className: "unknown" }, element("b", {}, "?"));
      const actual = status.actuals[at] === null ? "–" : rounded(status.actuals[at]);
      return element("li", { className: rate > 0 ? "open" : "" }, element("b", {}, rate > 0 ? rounded(rate) : "off"), actual);
    }),
  );
}

/** Set the canvas to local metres, and give the size of a screen pixel in them. */
function aim(context, { width, height }) {
  const [west, south, east, north] = field.bounds_m;
  const follows = following && status.heading_deg !== null;
  const boom = status.sections_m.reduce((sum, section) => sum + section);
  const scale = follows ? Math.min(width, height) / (VIEW_BOOMS * boom) : 0.92 * Math.min(width / (east - west), height / (north - south));
  context.translate(width / 2, height * (follows ? 0.65 : 0.5));
  context.scale(scale, -scale);
  if (follows) context.rotate((status.heading_deg * Math.PI) / 180);
  context.translate(...(follows ? [-status.x_m, -status.y_m] : [-(west + east) / 2, -(south + north) / 2]));
  return devicePixelRatio / scale;
}

function drawPicture(context, image, [west, south, east, north]) {
  if (!image) return;
  context.save();
  context.scale(1, -1);
  context.drawImage(image, west, -north, east - west, north - south);
  context.restore();
}

function drawRings(context, rings, colour, width) {
  context.beginPath();
  for (const ring of rings) traceRing(context, ring);
  Object.assign(context, { strokeStyle: colour, fillStyle: colour, lineWidth: width }).stroke();
}

function draw() {
  const canvas = byId("map");
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  const pixel = aim(context, canvas);
  context.imageSmoothingEnabled = false;
  drawPicture(context, pictures.map, field.bounds_m);
  drawPicture(context, pictures.coverage, field.bounds_m);
  Object.assign(context, { fillStyle: "#00a838", strokeStyle: "#00a838", lineWidth: pixel });
  trail.slice(1).forEach((now, before) => {
    paintSweep(context, trail[before].edges, now.edges, trail[before].rates);
    context.stroke();
  });
  drawRings(context, field.boundary, "#000", 3 * pixel);
  drawRings(context, field.keep_out, "#c00000", pixel);
  context.fill("evenodd");
  if (status.heading_deg !== null) drawBoom(context, trail.at(-1), pixel);
}

function drawBoom(context, { centre, edges, rates }, pixel) {
  drawRings(context, [[edges[0], edges.at(-1)]], "#000", 14 * pixel);
  rates.forEach((rate, at) => drawRings(context, [edges.slice(at, at + 2)], !status.boom_is_known ? "#c00000" : rate > 0 ? "#ffd400" : "#fff", 7 * pixel));
  context.translate(...centre);
  context.rotate((-status.heading_deg * Math.PI) / 180);
  context.scale(pixel, pixel);
  drawRings(context, [[[-11, 8], [0, 36], [11, 8]]], "#000", 1);
  context.fill();
}

/** Sound the alarms, and cover the screen once it is out of date. */
function watch() {
  const isLost = performance.now() - heardAt >= LOST_MS;
  const hasEnded = Boolean(status?.ending);
  const isOff = Boolean(status?.ended_off);
  Object.assign(byId("lost"), { hidden: !isLost && !hasEnded, className: isOff ? "off" : "" });
  byId("lost-title").textContent = hasEnded ? "Run ended" : "No connection";
  byId("lost-text").textContent = hasEnded ? status.ending : LOST;
  if (isLost || hasEnded) sound.follow(isOff ? [] : ["lost"], true);
  else sound.follow(status?.alarm_names ?? [], FAULTS.includes(status?.state));
  byId("sound").textContent = sound.isOn() ? "Silence" : "Turn on sound";
  byId("sound").hidden = sound.isOn() && !sound.isRinging();
  byId("lost-silence").hidden = !sound.isRinging();
  showWarning();
}

// Browsers offer the hold only to pages on this computer or under HTTPS, and drop it when hidden.
async function keepScreenOn() {
  if (document.hidden) return;
  const hold = await navigator.wakeLock?.request("screen").catch(() => null);
  mayLock = !hold;
}

// An order says what is wanted rather than toggling, so a slow double tap cannot undo itself.
const order = (name, body) => call("POST", name, body, LOST_MS).catch(() => (heardAt = -Infinity));

function showMenu(isOpen) {
  byId("menu").hidden = !isOpen;
  byId("more").setAttribute("aria-expanded", isOpen);
}

function setManualRate(rate) {
  asked = { rate, at: performance.now() };
  order("manual", { rate });
}

function stepManualRate(steps) {
  // Taps outrun the snapshots.
  const rate = (performance.now() - asked.at < LOST_MS ? asked.rate : null) ?? status.manual_rate;
  const stepped = Number((rate + steps * status.manual_step).toFixed(6));
  setManualRate(Math.min(Math.max(stepped, 0), status.greatest));
}

const MENU = {
  manual: () => setManualRate(status.manual ? null : Math.max(...status.targets) || status.greatest),
  refill: () => order("refill"),
  turn: () => order("turn-round"),
};
for (const [id, act] of Object.entries(MENU)) {
  byId(id).onclick = () => {
    showMenu(false);
    act();
  };
}
// The tablet cannot start a run again, so ending one takes a second tap.
byId("stop").onclick = ({ target }) => {
  if (target.className) return order("stop");
  Object.assign(target, { className: "armed", textContent: "Tap again to end" });
  setTimeout(() => Object.assign(target, { className: "", textContent: "End the run" }), CONFIRM_MS);
};
byId("pause").onclick = () => order(status?.paused ? "resume" : "pause");
byId("less").onclick = () => stepManualRate(-1);
byId("greater").onclick = () => stepManualRate(1);
byId("more").onclick = () => showMenu(byId("menu").hidden);
byId("noted").onclick = () => noted.add(byId("warning-text").textContent);
byId("lost-silence").onclick = sound.silence;
byId("sound").onclick = () => (sound.isOn() ? sound.silence() : setTimeout(sound.beep, 300, 1));
byId("zoom").onclick = () => {
  following = !following;
  byId("zoom").textContent = following ? "Whole field" : "Follow boom";
};
document.addEventListener("click", sound.turnOn);
document.addEventListener("visibilitychange", keepScreenOn);
setInterval(watch, 100);
setInterval(() => field && loadPicture("coverage"), COVERAGE_MS);
keepScreenOn();
poll();
