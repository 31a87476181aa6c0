// The five steps: what stands open in each, and where every other setting is folded away.
import { Field } from "./form.js";
import { adders, earlier, fileList, missing, outcome, remarks, text } from "./panels.js";
import { Products } from "./products.js";
import { Rule, wayOf } from "./rule.js";
import { byId, element } from "./shared.js";

const STEP_OF_GROUP = {
  Field: ["Field"],
  Weeds: ["General", "By rule", "Survey", "Finding weeds in a picture", "Drone map", "Density map", "Covariates", "The map to read"],
  Product: ["Product", "Crop and weed", "Herbicide and costs", "Risk"],
  Sprayer: ["Sprayer", "Doses"],
};
const SPRAYERS = { pressure: "ordinary", pwm: "PWM", injection: "injection" };

const always = () => true;
const isOpened = ({ job }) => Boolean(job.files.map);
const isBuilt = (state) => !isOpened(state);
const byProfit = (state) => isBuilt(state) && wayOf(state) === "profit";
const given = (key) => ({ job }) => key in job.settings || key in job.files;
const offered = (key, least = 1) => ({ seen }) => seen?.choices[key]?.length >= least;
const source = (name) => ({ seen }) => seen?.source === name;
const hasZones = ({ seen }) => Boolean(seen?.keep_out?.coordinates.length);

/** Whether each drawing tool is of use to a job. */
export const TOOLS = {
  boundary: always,
  zones: ({ seen, hasWeeds }) => Boolean(seen?.boundary) || hasWeeds,
  patches: (state) => isBuilt(state) && !["samples", "raster"].includes(state.seen?.source),
  examples: source("picture"),
  edits: ({ map }) => Boolean(map?.layers.rate),
};

/** What stands open in each step: a setting's key or a widget, and when. */
function layout(actions, products) {
  const fieldLead = ({ seen }) => (seen?.boundary ? `${seen.name}, ${seen.area}` : "Add the field’s boundary, or draw it.");
  const weedsLead = (state) =>
    isOpened(state) ? "The rates come from a finished map. Paint on it to change them." : state.hasWeeds ? "" : "Add counts, scores, patches or a drone picture, or draw the patches.";
  const sprayerTitle = (it) => [`${it.boom}${/ft/.test(it.boom) ? "" : " m"} ${SPRAYERS[it.sprayer ?? "pressure"]}`, /^\d+$/.test(it.sections) && `${it.sections} sections`].filter(Boolean).join(", ");
  const productTitle = (it) => (it.product_name ?? []).map((name, at) => `${name} ${it.product_rate?.[at]}`).join(" + ");
  const aboutField = ({ parts }) => parts.some(({ setting }) => ["spray_inside", "buffer", "field", "boundary", "no_spray"].includes(setting));
  return {
    Field: [
      [text(fieldLead)],
      [fileList(["boundary", "no_spray"], actions)],
      [adders(actions, ["boundary", "Draw boundary", ({ seen, job }) => !job.files.boundary && !job.drawings.boundary.length], ["zones", "Draw no-spray zone", TOOLS.zones])],
      ["field", offered("field")],
      ["spray_inside", offered("spray_inside")],
      ["buffer", (state) => hasZones(state) || given("buffer")(state)],
      ["edge_buffer", ({ seen }) => Boolean(seen?.boundary)],
      [remarks((it) => it.kind === "warning" && aboutField(it) && !it.parts.some(({ setting }) => setting === "spray_inside"))],
    ],
    Weeds: [
      [text(weedsLead)],
      [fileList(["survey", "map", "picture", "examples", "join"], actions, ["covariate", "earlier"])],
      [adders(actions, ["patches", "Draw patches", (state) => TOOLS.patches(state) && !state.job.drawings.patches.length], ["examples", "Mark examples", TOOLS.examples])],
      ["value", offered("value", 2)],
      ["species", offered("species")],
      ["quadrat", given("quadrat")],
      ["detect", source("picture")],
      ["band_means", given("band_means")],
      ...["task", "product", "rate_column"].map((key) => [key, offered(key)]),
      ["rate_unit", given("rate_unit")],
      ["label_rate", isOpened],
      [new Rule(actions), (state) => state.hasWeeds && isBuilt(state)],
    ],
    Product: [
      [text((state) => (isOpened(state) ? "A finished map has its own product and rates." : byProfit(state) ? "" : "Name the product, and the cab note says how much goes in the tank."))],
      [fileList([], actions, ["crop", "weed", "herbicide", "product_name"])],
      [earlier("products", productTitle, actions), isBuilt],
      ["herbicide", given("herbicide")],
      [products, (state) => isBuilt(state) && (!given("herbicide")(state) || given("product_rate")(state))],
      ["carrier", isBuilt],
      ["control", (state) => byProfit(state) && !given("herbicide")(state)],
      ["herbicide_cost", (state) => byProfit(state) && given("herbicide_cost")(state)],
      ...["crop", "crop_price", "crop_yield", "currency"].map((key) => [key, byProfit]),
    ],
    Sprayer: [
      [text((state) => (isOpened(state) ? "For a finished map, only the simulator uses these." : ""))],
      [earlier("sprayers", sprayerTitle, actions)],
      ...["sprayer", "boom", "sections", "speed"].map((key) => [key]),
      ["tank_size", isBuilt],
    ],
    Export: [
      [missing()],
      ["terminal"],
      [outcome(actions)],
      [fileList(["edits"], actions)],
      [remarks()],
      [{ node: element("p", { className: "muted" }, "Unpack the download onto an empty USB drive. Nothing here has been tried on a physical display or sprayer. The product label overrides this page.") }],
    ],
  };
}

export class Steps {
  #steps = [];
  #fields = new Map();
  #asked = new Set(); // A question stays in view once it has been answered.
  #at = 0;

  constructor(settings, actions) {
    this.products = new Products(actions);
    const plan = layout(actions, this.products);
    const inWidgets = ["units", ...Object.values(plan).flatMap((rows) => rows.flatMap(([row]) => row.keys ?? []))];
    for (const setting of settings) if (!inWidgets.includes(setting.key)) this.#fields.set(setting.key, new Field(setting, actions));
    this.#steps = Object.entries(plan).map(([title, rows], at) => this.#step(title, rows, at));
    for (const field of this.#fields.values()) this.#fold(field);
    byId("back").onclick = () => this.open(this.#at - 1);
    byId("next").onclick = () => this.open(this.#at + 1);
    this.open(0);
  }

  #step(title, rows, at) {
    const tab = element("button", { role: "tab", id: `tab-${title.toLowerCase()}`, onclick: () => this.open(at) }, element("i", {}, at + 1), title);
    const step = { title, tab, widgets: [], keys: [], groups: new Map(), others: element("div"), more: element("details", { className: "more" }, element("summary", {}, "More")) };
    step.node = element("section", { role: "tabpanel", ariaLabel: title });
    for (const [row, when = always] of rows) {
      const field = this.#fields.get(row);
      if (field) Object.assign(field, { step, when, slot: element("div") });
      else step.widgets.push([row, when]);
      if (row instanceof Rule) step.node.append(step.others);
      step.keys.push(...(field ? [] : (row.keys ?? [])));
      step.node.append(field?.slot ?? row.node);
    }
    step.node.append(step.others.parentNode ? "" : step.others, step.more);
    byId("tabs").append(tab);
    byId("steps").append(step.node);
    return step;
  }

  /** Give a setting its place under "More". */
  #fold(field) {
    const { group } = field.setting;
    field.step ??= this.#steps.find(({ title }) => STEP_OF_GROUP[title]?.includes(group)) ?? this.#steps.at(-1);
    const { groups, more, keys } = field.step;
    if (!groups.has(group)) groups.set(group, more.appendChild(element("details", {}, element("summary", {}, group))));
    field.home = groups.get(group).appendChild(element("div"));
    keys.push(field.key);
  }

  open(at) {
    this.#at = at;
    this.#steps.forEach(({ tab, node }, other) => {
      tab.ariaSelected = other === at;
      node.hidden = other !== at;
    });
    const next = this.#steps[at + 1];
    byId("back").disabled = !at;
    byId("next").hidden = !next;
    byId("next").textContent = `Next: ${next?.title}`;
    byId("download").hidden = Boolean(next);
    byId("steps").scrollTop = 0;
  }

  /** Start on another job. */
  reset() {
    this.#asked.clear();
    this.open(0);
  }

  knows(key) {
    return this.#steps.some(({ keys }) => keys.includes(key));
  }

  /** Open the step of a setting, unfold its box, and scroll to it. */
  reveal(key, { focus = true } = {}) {
    const at = this.#steps.findIndex(({ keys }) => keys.includes(key));
    if (at < 0) return;
    if (at !== this.#at) this.open(at);
    const box = byId("steps").querySelector(`[data-key~="${key}"]`);
    for (let fold = box; (fold = fold.parentElement.closest("details")); ) fold.open = true;
    box.scrollIntoView({ block: "nearest" });
    if (focus) box.querySelector("input:not([hidden]), select")?.focus();
  }

  update(state) {
    for (const { groups } of this.#steps) groups.get("The map to read")?.toggleAttribute("hidden", isBuilt(state));
    const wrong = new Set(state.errors.map((it) => it.setting));
    for (const key of state.questions.keys()) this.#asked.add(key);
    for (const field of this.#fields.values()) {
      const isOpen = field.when?.(state) || this.#asked.has(field.key) || (wrong.has(field.key) && !field.box.offsetParent);
      if (isOpen && wrong.has(field.key)) this.#asked.add(field.key);
      const place = isOpen ? (field.slot ?? field.step.others) : field.home;
      if (field.box.parentNode !== place) place.append(field.box);
      field.update(state);
    }
    const { job, seen, hasWeeds, isReady } = state;
    const done = {
      Field: seen?.boundary,
      Weeds: hasWeeds,
      Product: ["product_name", "herbicide", "map"].some((key) => given(key)(state)),
      Sprayer: job.settings.boom,
      Export: isReady,
    };
    for (const { title, tab, keys, widgets } of this.#steps) {
      for (const [widget, when] of widgets) {
        widget.node.hidden = !when(state);
        widget.update?.(state);
      }
      const asks = keys.some((key) => state.questions.has(key)) || (title === "Product" && this.products.isUnfinished);
      tab.className = keys.some((key) => wrong.has(key)) ? "wrong" : asks ? "asked" : done[title] ? "done" : "";
    }
  }
}
