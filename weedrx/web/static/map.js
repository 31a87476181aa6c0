// The map: its background, the field, what was scouted, one layer of the result, and the legend.
import { keep } from "./form.js";
import { byId, call, element, rounded } from "./shared.js";
import { capital } from "./words.js";

export const COLOURS = { boundary: "#16241c", zones: "#d0342c", edits: "#7b2fbe", weedy: "#ff00c8", clean: "#ffffff", patches: "#c8571b" };
const CLASS_COLOURS = ["#f6c453", "#ec8a2f", "#b8401a"];
const MOST_PIXELS = 1600;
const SPARE = 0.15; // Of the view, drawn beyond each edge, so that a small move shows no gap.

export const flip = ([lon, lat]) => [lat, lon];

export function classColour(name, classes) {
  const at = classes.indexOf(name);
  return at < 0 ? COLOURS.patches : CLASS_COLOURS[Math.round((2 * (at + (classes.length === 1))) / Math.max(classes.length - 1, 1))];
}

/** A layer that the server draws for the ground in view. The old picture stays until the new has come. */
class ViewLayer {
  #picture = null;
  #turn = 0;

  constructor(map, name, zIndex) {
    Object.assign(this, { map, name });
    map.createPane(name).style.zIndex = zIndex;
    map.on("moveend", () => this.draw());
  }

  show(url, legend, version) {
    const stamp = JSON.stringify([url, legend, version]);
    if (stamp === this.stamp) return undefined;
    Object.assign(this, { url, legend, stamp });
    return this.draw();
  }

  async draw() {
    const mine = ++this.#turn;
    const view = this.map.getBounds().pad(SPARE);
    const [left, bottom, right, top] = this.legend?.bounds ?? [];
    const [west, east] = [Math.max(left, view.getWest()), Math.min(right, view.getEast())];
    const [south, north] = [Math.max(bottom, view.getSouth()), Math.min(top, view.getNorth())];
    let picture = null;
    if (west < east && south < north) {
      const size = this.map.project([south, east]).subtract(this.map.project([north, west]));
      const scale = Math.min(devicePixelRatio, MOST_PIXELS / Math.max(size.x, size.y));
      const [columns, rows] = [size.x, size.y].map((side) => Math.ceil(side * scale));
      const image = element("img", { src: `${this.url}?${new URLSearchParams({ west, south, east, north, columns, rows, at: Date.now() })}` });
      const isSound = await image.decode().then(() => true, () => false);
      if (!isSound || mine !== this.#turn) return;
      picture = L.imageOverlay(image, [[south, west], [north, east]], { pane: this.name, className: `layer-${this.name}` }).addTo(this.map);
    }
    this.#picture?.remove();
    this.#picture = picture;
  }
}

export class FieldMap {
  #outlines = L.layerGroup();
  #scouted = L.layerGroup();
  #layer = "rate";
  #framed = null;

  constructor(basemapUrl, onChange) {
    const map = (this.map = L.map("map", { zoomControl: false, zoomSnap: 0.1, maxZoom: 25, minZoom: 2, doubleClickZoom: false }));
    map.setView([30, 0], 2).attributionControl.setPrefix(false);
    this.hasBasemap = Boolean(basemapUrl);
    if (basemapUrl) L.tileLayer(basemapUrl, { maxNativeZoom: 18, maxZoom: 25, attribution: `Imagery © ${new URL(basemapUrl).hostname}` }).addTo(map);
    else L.gridLayer({ tileSize: 128, maxZoom: 25, className: "paper" }).addTo(map);
    [this.picture, this.result, this.found] = ["picture", "result", "found"].map((name, at) => new ViewLayer(map, name, 250 + 20 * at));
    this.dots = L.canvas({ tolerance: 4 });
    this.#scouted.addTo(map);
    this.#outlines.addTo(map);
    L.control.zoom({ position: "bottomleft" }).addTo(map);
    new ResizeObserver(() => map.invalidateSize({ pan: false })).observe(byId("map"));
    // A phone's keyboard changes only the height, and must not undo the user's zoom.
    let width = innerWidth;
    addEventListener("resize", () => {
      if (width === innerWidth) return;
      width = innerWidth;
      byId("legend").open = width > 760;
      this.#fit();
    });
    map.on("click", ({ latlng }) => this.isDrawing || this.#tell(latlng));
    byId("fit").onclick = () => this.#fit();
    byId("legend").open = innerWidth > 760;
    byId("layers").onclick = ({ target }) => {
      this.#layer = target.dataset.layer ?? this.#layer;
      onChange();
    };
  }

  /** Whether the view is of a real field, so that what is drawn lies where it should. */
  get isPlaced() {
    return this.map.getZoom() >= 11;
  }

  /** Start on another job. */
  reset() {
    this.#framed = null;
    this.#layer = "rate";
    this.map.closePopup().setView([30, 0], 2, { animate: false });
  }

  /** Resolves once the result's picture is on the screen. */
  update(state) {
    this.state = state;
    const { job, seen, map } = state;
    // An open note must never show the rate of an earlier map.
    if (this.version !== map?.version && this.note?.isOpen()) this.#tell(this.note.getLatLng(), this.note);
    this.version = map?.version;
    const layers = map?.layers ?? {};
    const name = layers[this.#layer] ? this.#layer : "rate";
    for (const button of byId("layers").children) {
      button.hidden = !layers[button.dataset.layer] || (button.dataset.layer === "uncertainty" && seen?.source !== "samples");
      button.ariaPressed = button.dataset.layer === name;
    }
    byId("layers").hidden = Object.keys(layers).length < 2;
    byId("map").classList.toggle("on-picture", Boolean(layers.picture) || this.hasBasemap);
    byId("map").classList.toggle("stale", state.isBlocked);
    this.#showFiles(state, name);
    this.#frame(seen, layers);
    this.#showScale(job.settings.units === "us");
    this.#showLegend(state, name);
    const url = (layer) => `/api/jobs/${encodeURIComponent(job.id)}/map/${layer}.png`;
    this.picture.show(url("picture"), layers.picture, [job.files.picture ?? job.files.survey, job.settings.shift, job.settings.known_point && map?.version]);
    this.found.show(url("found"), layers.found, map?.version);
    return this.result.show(url(name), name === "picture" ? null : layers[name], map?.version);
  }

  #showFiles({ seen, job }, name) {
    if (seen === this.seen && name === this.name) return;
    Object.assign(this, { seen, name });
    this.#outlines.clearLayers();
    this.#scouted.clearLayers();
    if (!seen) return;
    const add = (geometry, style, group = this.#outlines) => L.geoJSON(geometry, { style, interactive: false, renderer: this.dots }).addTo(group);
    if (seen.boundary) {
      add(seen.boundary, { color: "#fff", weight: 5, opacity: 0.8, fill: false });
      add(seen.keep_out, { color: COLOURS.zones, weight: 1.5, fillOpacity: 0.3 });
      add(seen.boundary, { color: COLOURS.boundary, weight: 2, fill: false });
    }
    for (const [geometry, label] of seen.patches) {
      add(geometry, { color: classColour(label, job.drawings.patches.length ? ["low", "medium", "high"] : seen.classes), weight: 2.5, fillOpacity: 0.12 }, this.#scouted);
    }
    const columns = Object.entries(seen.entries);
    const amountOf = (entry) => parseFloat(entry) || seen.classes.indexOf(entry.toLowerCase()) + 1;
    const amounts = seen.samples.map((_, at) => columns.reduce((sum, [, entries]) => sum + amountOf(entries[at]), 0));
    const most = Math.max(...amounts, 1e-9);
    const largest = seen.samples.length > 600 ? 2 : 4.5;
    seen.samples.forEach((point, at) => {
      const look = { color: amounts[at] ? "#fff" : "#5d6b62", weight: 1, fillColor: amounts[at] ? "#b8401a" : "#fff", fillOpacity: 0.95 };
      const radius = 2.5 + largest * Math.sqrt(Math.max(amounts[at], 0) / most);
      L.circleMarker(flip(point), { ...look, radius, renderer: this.dots, interactive: false }).addTo(this.#scouted);
    });
  }

  /** Say what is known of a place: the rate, the weeds, and any sample or patch there. */
  async #tell(latlng, open) {
    const { job, seen } = this.state;
    const at = this.map.latLngToLayerPoint(latlng);
    const gaps = (seen?.samples ?? []).map((point) => this.map.latLngToLayerPoint(flip(point)).distanceTo(at));
    const nearest = gaps.indexOf(Math.min(...gaps, 10));
    const place = nearest < 0 ? latlng.wrap() : L.latLng(flip(seen.samples[nearest]));
    const query = new URLSearchParams({ lon: place.lng, lat: place.lat });
    const rows = await call("GET", `jobs/${encodeURIComponent(job.id)}/map/at?${query}`).catch(() => []);
    if (nearest >= 0) rows.push(...Object.entries(seen.entries).map(([label, entries]) => ({ label, value: entries[nearest] || "blank", detail: "as scouted" })));
    const patch = seen?.patches.findLast(([geometry, label]) => label && covers(geometry, [place.lng, place.lat]));
    if (patch) rows.push({ label: "Patch", value: capital(patch[1]) });
    const lines = rows.map(({ label, value, detail }) => element("div", {}, element("dt", {}, label), element("dd", {}, element("b", {}, value), " ", element("small", {}, detail ?? ""))));
    const where = element("small", {}, `${place.lat.toFixed(6)}, ${place.lng.toFixed(6)}`);
    const told = element("div", { id: "told" }, element("dl", {}, ...lines), where);
    if (!rows.length) open?.close();
    else if (open) open.setContent(told);
    else this.note = L.popup(place, { content: told }).openOn(this.map);
  }

  #showScale(isUs) {
    if (isUs === this.isUs) return;
    this.isUs = isUs;
    this.scale?.remove();
    this.scale = L.control.scale({ metric: !isUs, imperial: isUs }).addTo(this.map);
  }

  #showLegend({ map, seen, job }, name) {
    const legend = name === "picture" ? null : map?.layers[name];
    const marks = [
      seen?.keep_out?.coordinates.length && ["No-spray zone", "zone"],
      seen?.samples.length && ["Sample, by weediness", "sample"],
      map?.layers.found && ["Weed found", "found"],
      job.drawings.edits.length && ["Painted by hand", "painted"],
    ].filter(Boolean);
    const [title, body] = byId("legend").children;
    byId("legend").hidden = !legend;
    if (!legend) return;
    title.textContent = { rate: "Rate", density: "Weeds", uncertainty: "Uncertainty, ±" }[name] + (name === "rate" ? legend.unit.replace(/^.*?( of |$)/, "$1") : ` (${legend.unit})`);
    const row = (swatch, label, value = "") => element("div", { className: "row" }, swatch, element("span", {}, label), element("b", {}, value));
    const swatch = (background) => Object.assign(element("i"), { style: `background: ${background ?? "none"}` });
    const ramp = () => [
      Object.assign(element("div", { className: "ramp" }), { style: `background: linear-gradient(to right, ${legend.colours})` }),
      element("div", { className: "stops" }, ...legend.stops.map((stop) => element("span", {}, rounded(Number(stop.toPrecision(2)))))),
    ];
    keep(body, [name, legend, map.rates, marks], () => [
      ...(name === "rate" ? map.rates.map(({ colour, label, value }) => row(swatch(colour), label, value)) : ramp()),
      ...marks.map(([label, className]) => row(element("i", { className }), label)),
    ]);
  }

  // The user's own zoom stays until the field is another.
  #frame(seen, layers) {
    const shapes = seen?.boundary ? [seen.boundary] : [...(seen?.patches ?? []).map(([geometry]) => geometry), ...(seen?.samples ?? []).map((coordinates) => ({ type: "Point", coordinates }))];
    const [west, south, east, north] = layers.picture?.bounds ?? [];
    const bounds = shapes.length ? L.geoJSON(shapes).getBounds() : layers.picture && L.latLngBounds([south, west], [north, east]);
    if (!bounds) return;
    const isNew = !this.#framed?.intersects(bounds) || (!this.isDrawing && !this.#framed.pad(0.5).contains(bounds));
    this.#framed = bounds;
    if (isNew && !this.isDrawing) this.#fit();
  }

  #fit() {
    if (!this.#framed) return;
    const padding = innerWidth > 760 ? { paddingTopLeft: [95, 68], paddingBottomRight: [innerWidth > 1100 ? 225 : 30, byId("figures").hidden ? 90 : 30] } : { paddingTopLeft: [14, 52], paddingBottomRight: [14, byId("figures").hidden ? 105 : 62] };
    this.map.invalidateSize().fitBounds(this.#framed, { ...padding, animate: false });
  }
}

/** The rings of each polygon in a GeoJSON geometry. */
export const polygonsOf = ({ type, coordinates }) => ({ Polygon: [coordinates], MultiPolygon: coordinates })[type] ?? [];

function covers(geometry, [x, y]) {
  const crosses = ([ax, ay], [bx, by]) => ay > y !== by > y && x < ax + ((bx - ax) * (y - ay)) / (by - ay);
  const crossings = polygonsOf(geometry).flat().flatMap((ring) => ring.slice(1).filter((corner, at) => crosses(ring[at], corner)));
  return crossings.length % 2 === 1;
}
