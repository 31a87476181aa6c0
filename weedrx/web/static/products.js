// What goes in the tank: a row for each product, as its label states it.
import { keep, showValue, textInput, withUnit } from "./form.js";
import { wayOf } from "./rule.js";
import { element } from "./shared.js";
import { wordsOf } from "./words.js";

const UNITS = {
  metric: ["L/ha", "mL/ha", "g/ha", "kg/ha", "% v/v", "L/ac", "mL/ac", "g/ac"],
  us: ["fl oz/ac", "pt/ac", "qt/ac", "gal/ac", "oz/ac", "lb/ac", "% v/v"],
};

export class Products {
  keys = ["product_name", "product_rate", "product_price"];
  #rows = [];
  #stamp = null;

  constructor({ save, render }) {
    this.save = save;
    this.list = element("div");
    this.list.dataset.key = this.keys.join(" ");
    this.problem = element("p");
    this.add = element("button", { className: "link" }, "+ Add a product or adjuvant");
    this.add.onclick = () => {
      this.#addRow().name.focus();
      render();
    };
    this.node = element("div", {}, this.list, this.problem, this.add);
  }

  /** Whether a row has a name and no rate, or a rate and no name. */
  get isUnfinished() {
    return this.#rows.some(({ name, amount }) => !name.value.trim() !== !amount.value.trim()) && !this.isOwnWay;
  }

  update(state) {
    const { job } = state;
    this.system = job.settings.units ?? "metric";
    const [names, rates, prices] = this.keys.map((key) => job.lists[key] ?? []);
    // A job file may give a rate to a preset, or a name that a file describes.
    this.isOwnWay = names.length !== rates.length;
    const stamp = JSON.stringify([job.id, this.system, names, rates, prices]);
    const isEditing = this.list.contains(document.activeElement) && this.#stamp?.startsWith(JSON.stringify([job.id]).slice(0, -1));
    if (stamp !== this.#stamp && !isEditing) {
      this.#rows = [];
      this.list.replaceChildren();
      for (let at = 0; at < Math.max(names.length, rates.length, 1); at++) this.#addRow(names[at], rates[at], prices[at]);
    }
    this.#stamp = stamp;
    for (const row of this.#rows) {
      row.priced.hidden = wayOf(state) !== "profit";
      row.per.textContent = `per ${/^(k?g|lb|oz)/.test(row.unit.value) ? { metric: "kg", us: "lb" }[this.system] : { metric: "L", us: "gal" }[this.system]}`;
      row.remove.hidden = this.#rows.length === 1 && !row.name.value;
    }
    const error = state.errors.find((it) => this.keys.includes(it.setting));
    const said = error ?? this.keys.map((key) => state.questions.get(key)).find(Boolean) ?? (this.isUnfinished && { message: "Give the product’s name and its label rate." });
    Object.assign(this.problem, { hidden: !said, className: error ? "problem" : "question", role: error ? "alert" : null });
    keep(this.problem, said, () => (said ? wordsOf(said) : []));
  }

  #addRow(name = "", rate = "", price = "") {
    const at = this.#rows.length;
    const send = () => this.#send();
    const [, amount, stated] = rate.match(/^([\d.,]*)\s*(.*)$/);
    const known = UNITS[this.system].find((unit) => unit.toLowerCase() === stated.toLowerCase());
    const units = known || !stated ? UNITS[this.system] : [stated, ...UNITS[this.system]];
    const row = {
      name: textInput({ id: `product-${at}`, placeholder: "Name on the label" }, send),
      amount: textInput({ id: `rate-${at}`, inputMode: "decimal" }, send),
      unit: element("select", { id: `unit-${at}`, ariaLabel: "Unit of the label rate", onchange: send }, ...units.map((unit) => new Option(unit))),
      price: textInput({ id: `price-${at}`, inputMode: "decimal" }, send),
      per: element("span"),
      remove: element("button", { className: "quiet", ariaLabel: "Remove this product" }, "✕"),
    };
    Object.entries({ name, amount, price, unit: known ?? units[0] }).forEach(([key, value]) => showValue(row[key], value));
    const line = (title, input, ...rest) => element("div", { className: "setting" }, element("label", { htmlFor: input.id }, title), element("div", { className: "pair" }, ...rest));
    row.priced = line("Price", row.price, withUnit(row.price, row.per));
    const node = element("div", { className: "product" }, line("Product", row.name, row.name, row.remove), line("Label rate", row.amount, row.amount, row.unit), row.priced);
    row.remove.onclick = () => {
      this.#rows = this.#rows.filter((other) => other !== row);
      node.remove();
      this.#send();
    };
    this.#rows.push(row);
    this.list.append(node);
    return row;
  }

  #send() {
    const whole = this.#rows.filter(({ name, amount }) => name.value.trim() && amount.value.trim());
    const prices = whole.map(({ price }) => price.value.trim());
    this.save({
      product_name: whole.map(({ name }) => name.value.trim()),
      product_rate: whole.map(({ amount, unit }) => `${amount.value.trim()} ${unit.value}`),
      product_price: prices.every(Boolean) ? prices : null,
      ...(whole.length && { herbicide: null }),
    });
  }
}
