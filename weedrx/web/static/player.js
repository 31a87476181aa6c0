// Plays a simulated run on the map: the boom, and the ground that it has sprayed.
import { boomEdges, byId, element, paintSweep } from "./shared.js";

const METRES_PER_DEGREE = 111_320;
const PIXELS = 1600;
const WHOLE_RUN_S = 60;

export class Player {
  #shown = 0;
  #timer = null;

  constructor(map, track) {
    this.track = track;
    // Metres east and north of the start: near enough, over one field, for a picture.
    const [lon0, lat0] = [track.lon[0], track.lat[0]];
    const east = METRES_PER_DEGREE * Math.cos((lat0 * Math.PI) / 180);
    this.toLatLng = ([x, y]) => [lat0 + y / METRES_PER_DEGREE, lon0 + x / east];
    const centres = track.lon.map((lon, at) => [(lon - lon0) * east, (track.lat[at] - lat0) * METRES_PER_DEGREE]);
    this.booms = centres.map((centre, at) => boomEdges(centre, track.heading_deg[at], track.sections_m));

    const tips = L.bounds(this.booms.flatMap((edges) => [edges[0], edges.at(-1)]));
    const size = tips.getSize();
    const scale = PIXELS / Math.max(size.x, size.y);
    const canvas = element("canvas", { width: size.x * scale, height: size.y * scale });
    this.context = canvas.getContext("2d");
    this.context.setTransform(scale, 0, 0, -scale, -tips.min.x * scale, tips.max.y * scale);
    this.context.fillStyle = this.context.strokeStyle = "#ff8a00";
    this.context.lineWidth = 1 / scale;
    this.erase = () => this.context.clearRect(tips.min.x, tips.min.y, size.x, size.y);
    const corners = [tips.min, tips.max].map(({ x, y }) => this.toLatLng([x, y]));
    this.paint = L.svgOverlay(canvas, corners, { opacity: 0.55 }).addTo(map);
    this.boom = L.polyline([], { color: "#000", weight: 5, interactive: false }).addTo(map);

    Object.assign(byId("seek"), { max: this.booms.length - 1, value: 0 });
    byId("seek").oninput = ({ target }) => this.#seek(target.valueAsNumber);
    byId("play").onclick = () => this.#run(!this.#timer);
    byId("player").hidden = false;
    this.#run(true);
  }

  remove() {
    this.#run(false);
    this.paint.remove();
    this.boom.remove();
    byId("player").hidden = true;
  }

  #run(running) {
    const last = this.booms.length - 1;
    const stride = Math.ceil(last / WHOLE_RUN_S / 25);
    clearInterval(this.#timer);
    if (running && this.#shown === last) this.#seek(0);
    const step = () => (this.#shown < last ? this.#seek(Math.min(this.#shown + stride, last)) : this.#run(false));
    this.#timer = running ? setInterval(step, 40) : null;
    byId("play").textContent = running ? "Pause" : "Play";
  }

  #seek(index) {
    if (index < this.#shown) {
      this.erase();
      this.#shown = 0;
    }
    for (; this.#shown < index; this.#shown++) {
      const rates = this.track.applied[this.#shown];
      paintSweep(this.context, this.booms[this.#shown], this.booms[this.#shown + 1], rates);
      this.context.stroke();
    }
    this.boom.setLatLngs(this.booms[index].map(this.toLatLng));
    byId("seek").value = index;
    byId("clock").textContent = `${(this.track.time_s[index] / 60).toFixed(1)} min; orange: sprayed`;
  }
}
