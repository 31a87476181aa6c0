// Drawing on the map: the boundary, no-spray zones, weed patches, painted rates and examples.
import { choice, keep, withUnit } from "./form.js";
import { COLOURS, flip, polygonsOf } from "./map.js";
import { byId, element, rounded } from "./shared.js";
import { TOOLS } from "./steps.js";
import { capital } from "./words.js";

const WHAT = { boundary: "the field", zones: "ground that gets no spray", patches: "a patch of weeds", edits: "the area to paint" };
const LABELS = { patches: ["high", "medium", "low"], examples: ["weedy", "clean"] };
const SNAP_PIXELS = 12;
const MOST_HANDLES = 400;
const METRES_PER_DEGREE = 111_250;

const lonLat = (latlng) => [latlng.wrap().lng, latlng.lat].map((degrees) => Number(degrees.toFixed(8)));

function areaHa(corners) {
  const east = METRES_PER_DEGREE * Math.cos((corners[0].lat * Math.PI) / 180);
  const points = corners.map(({ lng, lat }) => [(lng - corners[0].lng) * east, (lat - corners[0].lat) * METRES_PER_DEGREE]);
  return Math.abs(points.reduce((sum, [x, y], at) => sum + x * points.at(at - 1)[1] - y * points.at(at - 1)[0], 0)) / 2e4;
}

export class Drawing {
  tool = null;
  #corners = [];
  #sketch = L.layerGroup();
  #shown = L.layerGroup();

  constructor(fieldMap, actions) {
    Object.assign(this, { fieldMap, actions, map: fieldMap.map });
    this.#shown.addTo(this.map);
    this.#sketch.addTo(this.map);
    this.map.on("click", ({ latlng }) => this.tool && !this.#isFreehand && this.#click(latlng));
    this.map.on("mousemove", ({ latlng }) => this.#corners.length && !this.#isFreehand && this.#showSketch(latlng));
    this.#listenForStrokes(byId("map"));
    byId("tools").onclick = ({ target }) => {
      const { tool } = target.closest("button")?.dataset ?? {};
      if (tool) this.use(tool === this.tool ? null : tool);
    };
    byId("finish").onclick = () => this.#finish();
    byId("done").onclick = () => {
      this.#finish();
      this.use(null);
    };
    byId("freehand").onchange = () => this.use(this.tool);
    addEventListener("keydown", (event) => {
      if (!this.tool || event.target.matches("input, select")) return;
      if (event.key === "Escape") this.use(this.#corners.length ? this.tool : null);
      if (event.key === "Enter" && this.#corners.length) event.preventDefault(), this.#finish();
    });
  }

  /** Whether an outline has been begun and not closed. */
  get isUnfinished() {
    return this.#corners.length > 0;
  }

  get #isFreehand() {
    return Boolean(this.tool) && this.tool !== "examples" && byId("freehand").checked;
  }

  use(tool) {
    if (tool && !this.fieldMap.isPlaced) return byId("place").focus();
    this.tool = tool;
    this.#corners = [];
    this.fieldMap.isDrawing = Boolean(tool);
    this.map.closePopup().dragging[this.#isFreehand ? "disable" : "enable"]();
    this.#showSketch();
    return this.actions.render();
  }

  /** Take back the last corner, and say whether there was one. */
  undo() {
    const corner = this.#corners.pop();
    this.#showSketch();
    this.actions.render();
    return Boolean(corner);
  }

  update(state) {
    this.state = state;
    const { tool } = this;
    for (const button of byId("tools").querySelectorAll("[data-tool]")) {
      button.hidden = !TOOLS[button.dataset.tool](state);
      button.ariaPressed = button.dataset.tool === tool;
    }
    byId("tools").hidden = !this.fieldMap.isPlaced;
    byId("undo").disabled = !state.job.undoable && !this.isUnfinished;
    byId("drawing").hidden = !tool;
    byId("stage").classList.toggle("drawing", Boolean(tool));
    byId("finish").hidden = this.#corners.length < 3;
    byId("freehand-choice").hidden = tool === "examples" || this.isUnfinished;
    keep(byId("brush"), [tool, state.map?.rate_unit, state.map?.label_rate], () => this.#brush());
    if (tool) this.#showHint();
    const stamp = JSON.stringify([tool, this.isUnfinished, state.job.drawings, tool && this.#shapes(tool)]);
    if (stamp !== this.stamp) this.#showShapes();
    this.stamp = stamp;
  }

  #showHint(corners = this.#corners) {
    const { job } = this.state;
    const isUs = job.settings.units === "us";
    let hint = this.#isFreehand ? `Trace round ${WHAT[this.tool]}.` : `Click round ${WHAT[this.tool]}.`;
    if (this.#shapes(this.tool).length) hint = "Drag a corner, or draw another.";
    if (this.tool === "examples") hint = "Click about ten weedy and ten clean places.";
    if (corners.length) hint = "Click the next corner.";
    if (corners.length > 2) hint = `${rounded(areaHa(corners) * (isUs ? 2.471 : 1))} ${isUs ? "ac" : "ha"}`;
    const hasFile = this.tool === "boundary" && job.files.boundary && !corners.length;
    const trace = element("button", { className: "link", id: "trace", onclick: this.actions.trace }, "Move its corners instead");
    keep(byId("hint"), [hint, hasFile], () => (hasFile ? [`A new outline replaces ${job.files.boundary}. `, trace] : hint));
  }

  /** What the next shape is to be: its class, its kind or its rate. */
  #brush() {
    if (LABELS[this.tool]) {
      const options = LABELS[this.tool].map((name) => choice("radio", "brush", name, capital(name), null));
      options[0].control.checked = true;
      return options;
    }
    if (this.tool !== "edits") return [];
    const { rate_unit, label_rate } = this.state.map;
    const input = element("input", { id: "paint-rate", type: "number", min: 0, step: "any", value: 0, required: true, ariaLabel: "Rate to paint" });
    const full = label_rate && Number(label_rate.toPrecision(4));
    if (full) input.max = full;
    const preset = (title, value) => element("button", { onclick: () => (input.value = value) }, title);
    return [preset("Off", 0), full ? preset("Full", full) : "", withUnit(input, rate_unit)];
  }

  /** The label of the next shape, or null if its rate does not fit. */
  #label() {
    const { job, map } = this.state;
    if (this.tool === "boundary") return job.drawings.boundary[0]?.label ?? job.id;
    if (this.tool !== "edits") return byId("brush").querySelector(":checked")?.value ?? "";
    const input = byId("paint-rate");
    // The label rate is shown rounded, and the rounding must not carry a rate over it.
    return input.reportValidity() ? (input.value === input.max ? "100%" : `${input.value} ${map.rate_unit}`) : null;
  }

  /** A kind's shapes. Patches from a file become part of the drawing once that is changed. */
  #shapes(kind) {
    const { job, seen } = this.state;
    if (kind !== "patches" || job.drawings.patches.length) return job.drawings[kind];
    const open = (ring) => ring.slice(0, -1).map((corner) => corner.slice(0, 2));
    return (seen?.patches ?? []).flatMap(([geometry, label]) => polygonsOf(geometry).map((rings) => ({ rings: rings.map(open), label: label || "high" })));
  }

  #save(change) {
    const shapes = structuredClone(this.#shapes(this.tool));
    change(shapes);
    this.actions.draw(this.tool, shapes);
  }

  #click(latlng) {
    if (this.tool === "examples") return this.#save((shapes) => shapes.push({ rings: [[lonLat(latlng)]], label: this.#label() }));
    const isAt = (corner) => corner && this.map.latLngToLayerPoint(corner).distanceTo(this.map.latLngToLayerPoint(latlng)) < SNAP_PIXELS;
    if (isAt(this.#corners[0]) || isAt(this.#corners.at(-1))) return this.#finish();
    this.#corners.push(latlng);
    this.#showSketch();
    return this.actions.render();
  }

  #listenForStrokes(node) {
    const add = (event) => this.#corners.push(this.map.mouseEventToLatLng(event));
    node.addEventListener("pointerdown", (event) => {
      if (!this.#isFreehand || event.target.closest(".leaflet-marker-icon, .leaflet-control")) return;
      node.setPointerCapture(event.pointerId);
      add(event);
    });
    node.addEventListener("pointermove", (event) => {
      if (this.#isFreehand && this.isUnfinished && event.buttons) add(event), this.#showSketch();
    });
    node.addEventListener("pointerup", () => {
      if (!this.#isFreehand || !this.isUnfinished) return;
      const points = L.LineUtil.simplify(this.#corners.map((corner) => this.map.project(corner)), 1.5);
      this.#corners = points.map((point) => this.map.unproject(point));
      this.#finish();
      this.use(this.tool);
    });
  }

  #finish() {
    const label = this.#corners.length < 3 ? null : this.#label();
    if (label === null) return;
    const rings = [this.#corners.map(lonLat)];
    this.#corners = [];
    this.#save((shapes) => shapes.push({ rings, label }));
    this.use(this.tool === "boundary" ? null : this.tool);
  }

  #showSketch(pointer) {
    this.#sketch.clearLayers();
    if (!this.isUnfinished) return;
    const [color, corners] = [COLOURS[this.tool], [...this.#corners, ...(pointer ? [pointer] : [])]];
    L.polygon(corners, { color: "#fff", weight: 5, fill: false, interactive: false }).addTo(this.#sketch);
    L.polygon(corners, { color, weight: 2, dashArray: "6 4", fillOpacity: 0.15, interactive: false }).addTo(this.#sketch);
    for (const corner of this.#isFreehand ? [] : this.#corners) {
      L.circleMarker(corner, { color, weight: 2, radius: 5, fillColor: "#fff", fillOpacity: 1, interactive: false }).addTo(this.#sketch);
    }
    this.#showHint(corners);
  }

  #showShapes() {
    this.#shown.clearLayers();
    for (const kind of new Set(["edits", "examples", this.tool ?? "edits"])) {
      const shapes = this.#shapes(kind);
      const canChange = kind === this.tool && !this.isUnfinished;
      const isFew = shapes.flatMap(({ rings }) => rings.flat()).length <= MOST_HANDLES;
      shapes.forEach(({ rings, label }, at) => {
        const remove = () => this.#save((all) => all.splice(at, 1));
        if (rings[0].length === 1) {
          const look = { radius: 6, color: "#16241c", weight: 2, fillColor: COLOURS[label], fillOpacity: 1, interactive: canChange, bubblingMouseEvents: false };
          L.circleMarker(flip(rings[0][0]), look).on("click", remove).addTo(this.#shown);
          return;
        }
        const look = { color: COLOURS[kind], weight: 2, dashArray: kind === "edits" ? "5 4" : null, fill: false, interactive: false };
        const outline = L.polygon(rings.map((ring) => ring.map(flip)), look).addTo(this.#shown);
        if (canChange && shapes.length <= MOST_HANDLES) this.#addTag(outline, kind, label, at, remove);
        if (canChange) rings.forEach((_, ring) => this.#addHandles(outline, rings, ring, at, isFew));
      });
    }
  }

  /** A tag at a shape's middle, to remove it or to give it the brush's class or rate. */
  #addTag(outline, kind, label, at, remove) {
    const relabel = () => this.#label() !== null && this.#save((all) => (all[at].label = this.#label()));
    const name = ["patches", "edits"].includes(kind) ? element("button", { title: "Change it to what is chosen above", onclick: relabel }, capital(label)) : "";
    const html = element("span", {}, name, element("button", { ariaLabel: "Remove this shape", onclick: remove }, "✕"));
    L.DomEvent.disableClickPropagation(html);
    L.marker(outline.getCenter(), { icon: L.divIcon({ html, className: "tag", iconSize: [0, 0] }), keyboard: false }).addTo(this.#shown);
  }

  /** A handle on each corner, and a fainter one on each side, which makes a new corner. */
  #addHandles(outline, rings, number, shape, isFew) {
    const ring = rings[number];
    const withRing = (corners) => rings.with(number, corners);
    const save = (corners) => this.#save((all) => (all[shape].rings = withRing(corners)));
    const handle = (place, className, moved) => {
      const marker = L.marker(flip(place), { icon: L.divIcon({ className, iconSize: [14, 14] }), draggable: true, keyboard: false, title: className === "handle" ? "Drag to move; double-click to remove" : "Drag to add a corner" });
      const now = () => moved(lonLat(marker.getLatLng()));
      marker.on("drag", () => outline.setLatLngs(withRing(now()).map((own) => own.map(flip))));
      return marker.on("dragend", () => save(now())).addTo(this.#shown);
    };
    if (ring.length > MOST_HANDLES || (!isFew && this.tool !== "boundary")) return;
    ring.forEach((corner, at) => {
      const next = ring[(at + 1) % ring.length];
      handle(corner, "handle", (place) => ring.with(at, place)).on("dblclick", () => ring.length > 3 && save(ring.toSpliced(at, 1)));
      if (ring.length < 40) handle([(corner[0] + next[0]) / 2, (corner[1] + next[1]) / 2], "handle side", (place) => ring.toSpliced(at + 1, 0, place));
    });
  }
}
