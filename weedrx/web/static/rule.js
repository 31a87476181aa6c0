// Where to spray: wherever there are weeds, above a threshold, by class, or where it pays.
import { choice, keep, showValue, textInput, valueOf, withUnit } from "./form.js";
import { element } from "./shared.js";
import { capital, wordsOf } from "./words.js";

const WAYS = {
  any: "Wherever there are weeds",
  above: "Above a threshold",
  classes: "At a rate for each class",
  profit: "Where it pays, from prices and yield",
};

export function wayOf(state) {
  const above = valueOf(state, "spray_above");
  if (valueOf(state, "class_rates")) return "classes";
  return above === "any" ? "any" : above ? "above" : "profit";
}

const twoFigures = (value) => Number(value.toPrecision(2));

/** A number with a slider. The slider is finer near 0, and reports while it moves. */
function slider(id, label, onValue) {
  const input = textInput({ id, inputMode: "decimal" }, onValue);
  const unit = element("span");
  const range = element("input", { type: "range", id: `${id}-slider`, min: 0, max: 1, step: 0.01, ariaLabel: label });
  let top = 1;
  range.oninput = () => onValue((input.value = String(twoFigures(top * range.value ** 2))), true);
  range.onpointerdown = () => (range.typing = true);
  range.onpointerup = range.onpointercancel = () => (range.typing = false);
  const node = element("div", { className: "setting" }, element("label", { htmlFor: id }, label), element("div", { className: "slider" }, range, withUnit(input, unit)));
  node.dataset.key = id;
  const show = (text, most, unitText) => {
    top = most;
    unit.textContent = unitText;
    showValue(input, text);
    if (document.activeElement !== range) showValue(range, Math.sqrt((parseFloat(text) || 0) / most));
  };
  return { node, show };
}

export class Rule {
  keys = ["spray_above", "class_rates", "margin"];

  constructor({ save }) {
    this.save = save;
    this.ways = Object.entries(WAYS).map(([way, title]) => choice("radio", "way", way, title, () => this.#choose(way)));
    this.above = slider("spray_above", "Spray above", (text, live) => save({ spray_above: text ? text + (this.#isCover(text) ? "%" : "") : "any" }, live));
    this.measure = element("select", { ariaLabel: "Kind of threshold" }, new Option("Plants", ""), new Option("Ground cover", "%"));
    this.measure.onchange = () => save({ spray_above: `1${this.measure.value}` });
    this.above.node.append(this.measure);
    this.classes = element("div", { className: "classes" });
    this.classes.dataset.key = "class_rates";
    this.margin = slider("margin", "Margin round weeds", (text, live) => save({ margin: text }, live));
    this.problem = element("p", { className: "problem", role: "alert" });
    const ways = element("div", { className: "setting" }, ...this.ways);
    this.node = element("div", {}, element("h3", {}, "Where to spray"), ways, this.above.node, this.classes, this.margin.node, this.problem);
  }

  update(state) {
    this.state = state;
    const { job, seen } = state;
    const way = wayOf(state);
    const isRanked = Boolean(seen?.classes.length) && !seen.greatest;
    const offered = { any: true, above: !isRanked, classes: Boolean(this.#names().length), profit: true };
    for (const option of this.ways) {
      option.control.checked = option.control.value === way;
      option.hidden = !offered[option.control.value] && !option.control.checked;
    }
    const above = valueOf(state, "spray_above");
    const isCover = above.endsWith("%");
    this.above.node.hidden = way !== "above";
    this.above.show(above.replace(/%$/, ""), isCover ? 50 : (seen?.greatest || 50), isCover ? "% cover" : job.units.spray_above);
    this.measure.hidden = seen?.source === "samples" && !isCover;
    this.measure.value = isCover ? "%" : "";
    this.margin.node.hidden = way === "profit" && seen?.source === "samples" && !valueOf(state, "margin");
    const mostM = seen?.source === "picture" ? 5 : 30;
    this.margin.show(valueOf(state, "margin") || "0", job.units.margin === "m" ? mostM : 3.3 * mostM, job.units.margin);
    this.classes.hidden = way !== "classes";
    this.#showClasses();
    const error = state.errors.find((it) => this.keys.includes(it.setting)) ?? this.keys.map((key) => state.questions.get(key)).find(Boolean);
    this.problem.hidden = !error;
    keep(this.problem, error, () => (error ? wordsOf(error) : []));
  }

  #isCover(text) {
    return this.measure.value === "%" && /\d$/.test(text);
  }

  #rates() {
    const items = valueOf(this.state, "class_rates").split(/[,;]/).filter(Boolean);
    return new Map(items.map((item) => item.split("=").map((part) => part.trim().toLowerCase())));
  }

  /** The classes, lowest first. Patches can be drawn in any of three. */
  #names() {
    const { job, seen } = this.state;
    return [...new Set([...(job.drawings.patches.length ? ["low", "medium", "high"] : []), ...(seen?.classes ?? []), ...this.#rates().keys()])];
  }

  #showClasses() {
    const names = this.#names();
    keep(this.classes, names, () =>
      names.map((name, at) => {
        const input = textInput({ id: `class-${at}`, inputMode: "decimal" }, (text) => this.#setClass(at, text ?? "0"));
        return element("label", {}, element("span", {}, capital(name)), withUnit(input, "% of label rate"));
      }),
    );
    const rates = this.#rates();
    names.forEach((name, at) => showValue(this.classes.querySelector(`#class-${at}`), rates.get(name)?.replace(/%$/, "")));
  }

  // A worse class never gets less, so the others give way to the one that was typed.
  #setClass(at, text) {
    const rates = this.#rates();
    const typed = /^[\d.]+$/.test(text) ? `${text}%` : text;
    const items = this.#names().map((name, other) => {
      const own = rates.get(name) ?? "100%";
      const givesWay = own.endsWith("%") && typed.endsWith("%") && (other - at) * (parseFloat(own) - parseFloat(typed)) < 0;
      return `${name}=${other === at || givesWay ? typed : own}`;
    });
    this.save({ class_rates: items.join(",") });
  }

  #choose(way) {
    const { seen } = this.state;
    const first = seen?.source === "picture" ? "1%" : String(twoFigures((seen?.greatest || 10) / 10));
    this.save({
      spray_above: { any: "any", above: first }[way] ?? null,
      class_rates: way === "classes" ? this.#names().map((name) => `${name}=100%`).join(",") : null,
      ...(way === "profit" && seen?.source === "samples" && { margin: null }),
    });
  }
}
