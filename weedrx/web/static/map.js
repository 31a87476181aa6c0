// The map: the field, one layer of the build, and drawing no-spray zones.
import { byId, element, rounded } from "./shared.js";

const RED = "#b3261e";
const flip = ([lon, lat]) => [lat, lon];

export class FieldMap {
  #outlines = L.layerGroup();
  #picture = null;
  #sketch = null;
  #framed = null;

  constructor() {
    this.map = L.map("map", { attributionControl: false, zoomSnap: 0.1, maxZoom: 23, doubleClickZoom: false });
    this.map.setView([0, 0], 2);
    this.map.createPane("pictures").style.zIndex = 300;
    this.#outlines.addTo(this.map);
    L.control.scale().addTo(this.map);
    this.map.on("click", ({ latlng }) => this.#sketch?.addLatLng(latlng));
    new ResizeObserver(() => this.map.invalidateSize()).observe(byId("map"));
    addEventListener("resize", () => this.#framed && this.#fit());
  }

  showField(reading) {
    this.#outlines.clearLayers();
    if (!reading?.boundary) return;
    const shape = (geometry, style) => L.geoJSON(geometry, { style, interactive: false }).addTo(this.#outlines);
    shape(reading.keep_out, { color: RED, weight: 1.5, fillOpacity: 0.25 });
    this.#frame(shape(reading.boundary, { color: "#1d2a22", weight: 2, fill: false }).getBounds());
    const dot = { radius: 1.5, stroke: false, fillColor: "#1d2a22", fillOpacity: 0.6, interactive: false };
    for (const point of reading.samples) L.circleMarker(flip(point), dot).addTo(this.#outlines);
  }

  showLayer(url, legend) {
    this.#picture?.remove();
    byId("legend").replaceChildren();
    if (!legend) return;
    const [west, south, east, north] = legend.bounds;
    const bounds = L.latLngBounds([south, west], [north, east]);
    this.#picture = L.imageOverlay(url, bounds, { pane: "pictures", className: "pixels", alt: legend.unit });
    this.#picture.addTo(this.map);
    this.#frame(bounds);
    const ramp = element("div", { className: "ramp" });
    ramp.style.background = `linear-gradient(to right, ${legend.colours})`;
    const stops = legend.stops.map((stop) => element("span", {}, rounded(stop)));
    const title = `${legend.unit}${legend.zero_colour ? "; grey: no spray" : ""}; red: keep-out ground`;
    byId("legend").append(title, ramp, element("div", { className: "stops" }, ...stops));
  }

  get isDrawing() {
    return this.#sketch !== null;
  }

  startDrawing() {
    this.#sketch = L.polygon([], { color: RED, dashArray: "5", interactive: false }).addTo(this.map);
    byId("map").classList.add("drawing");
  }

  /** End the drawing, and give its corners as [lon, lat]. */
  finishDrawing() {
    const [corners] = this.#sketch.getLatLngs();
    this.#sketch.remove();
    this.#sketch = null;
    byId("map").classList.remove("drawing");
    return corners.map(({ lng, lat }) => [lng, lat]);
  }

  // The user's own zoom stays until the field is another.
  #frame(bounds) {
    if (this.#framed?.equals(bounds, 1e-5)) return;
    this.#framed = bounds;
    this.#fit();
  }

  #fit() {
    this.map.invalidateSize();
    this.map.fitBounds(this.#framed, { padding: [20, 20], animate: false });
  }
}
