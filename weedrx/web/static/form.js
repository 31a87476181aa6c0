// A box for each setting, with its unit, its help and a place for its error.
import { element } from "./shared.js";
import { TITLES, capital, labelOf, words, wordsOf } from "./words.js";

const TICKED = ["value", "species", "spray_inside"];
const CARDS = ["detect", "sprayer"];
const UNSET = { terminal: "Any: ISO-XML and a shapefile", crop: "Choose…", weed: "As the survey names it", herbicide: "None" };
// Where the page asks in its own words, the library's refusal would only repeat the question.
const ASKED = {
  value: "Tick the weeds that you want to spray.",
  quadrat: "How much ground was searched for each count?",
  field: "The file holds several fields.",
  rate_unit: "The file does not say.",
  rate_column: "Several columns could be the rate.",
};
const HINTS = {
  carrier: "The tank mix that carries the full label rate.",
  sections: "How many, or their widths from the left: 3,4,4,3.",
  control: "Such as 95%, or wild oats=95%, kochia=0%.",
  spray_inside: "These lie in the field, and get no spray unless you tick them.",
  label_rate: "Such as 150 L/ha. No painted rate may then exceed it.",
  buffer: "Take it from the label.",
  tank_size: "The cab note then gives the mix for each load.",
};
const PLACEHOLDERS = { boom: { metric: "24", us: "79" }, sections: { metric: "8", us: "8" } };

/** Fill a node, but only if what it shows has changed, so that focus and open lists survive. */
export function keep(node, shown, make) {
  const stamp = JSON.stringify(shown);
  if (node.stamp !== stamp) node.replaceChildren(...[make()].flat());
  node.stamp = stamp;
}

/** Show a value in an input, unless the user is typing there. */
export function showValue(input, value) {
  if (!input.typing) input.value = value ?? "";
}

/** A text input that reports a value once it has been typed. */
export function textInput(properties, onValue) {
  const input = element("input", { autocomplete: "off", ...properties });
  input.oninput = () => (input.typing = true);
  input.onblur = () => (input.typing = false);
  input.onchange = () => {
    input.typing = false;
    onValue(input.value.trim() || null);
  };
  return input;
}

export const withUnit = (input, unit) => element("span", { className: "measure" }, input, unit);

export function choice(type, name, value, title, onChange) {
  const input = element("input", { type, name, value, onchange: onChange });
  return element("label", { className: type === "radio" ? "option" : "tick" }, input, element("span", {}, title));
}

/** A setting as the user last gave it, without the unit that stands beside its box. */
export function valueOf({ job, unsaved }, key) {
  const text = key in unsaved ? [unsaved[key] ?? ""].flat().join(",") : (job.settings[key] ?? "");
  const unit = job.units[key];
  return unit && text.endsWith(unit) && !text.includes(",") ? text.slice(0, -unit.length).trim() : text;
}

export class Field {
  constructor(setting, actions) {
    const { key } = setting;
    Object.assign(this, { setting, actions, key });
    this.control = element("div");
    this.note = element("p", { id: `problem-${key}`, hidden: true });
    const help = element("p", { className: "muted", hidden: true }, ...words(setting.help_parts));
    const ask = element("button", { className: "ask", ariaLabel: `About ${labelOf(key)}`, tabIndex: -1 }, "?");
    ask.onclick = () => (help.hidden = !help.hidden);
    const head = element("div", { className: "head" }, element("label", { htmlFor: key }, labelOf(key)), ask);
    this.box = element("div", { className: "setting" }, head, help, this.control);
    if (setting.takes_file) this.box.append(this.#upload());
    if (HINTS[key]) this.box.append(element("p", { className: "muted" }, HINTS[key]));
    this.box.append(this.note);
    this.box.dataset.key = key;
  }

  update(state) {
    const { key, setting } = this;
    const offered = state.seen?.choices[key] ?? [];
    const unit = key === "sections" ? "" : (state.job.units[key] ?? "");
    if (setting.takes_text) keep(this.control, [offered, unit], () => this.#control(offered, unit));
    this.#show(state);
    if (this.names) {
      const files = state.job.files[key] ?? [];
      this.names.textContent = files.join(", ") || (setting.takes_text ? "or use a file" : "Choose a file");
      this.remove.hidden = !files.length;
    }
    const error = state.errors.find((it) => it.setting === key);
    const asks = state.questions.has(key);
    const asked = asks && (ASKED[key] ? { message: ASKED[key] } : state.questions.get(key));
    const said = error ?? (key === "detect" ? null : asked);
    keep(this.note, said, () => (said ? wordsOf(said) : []));
    Object.assign(this.note, { hidden: !said, className: error ? "problem" : "question", role: error ? "alert" : null });
    this.box.classList.toggle("wrong", Boolean(error));
    this.box.classList.toggle("asked", asks && !error);
  }

  #control(offered, unit) {
    const { key, setting } = this;
    const save = (value) => this.actions.save({ [key]: value, ...(key === "detect" && value !== "examples" && { examples: null }) });
    if (TICKED.includes(key) && offered.length) {
      const ticked = () => [...this.control.querySelectorAll(":checked")].map((it) => it.value).join(",");
      const ticks = offered.map((name) => choice("checkbox", key, name, name, () => save(ticked() || null)));
      return element("div", { className: "ticks" }, ...ticks);
    }
    const titleOf = (name) => TITLES[key]?.[name] ?? capital(setting.titles[name] ?? { true: "yes", false: "no" }[name] ?? name);
    if (CARDS.includes(key)) return setting.choices.map((name) => choice("radio", key, name, titleOf(name), () => save(name)));
    const listed = setting.choices.length ? setting.choices : offered;
    if (listed.length && !["crop", "weed"].includes(key)) {
      const blank = UNSET[key] ?? (setting.default ? `${titleOf(setting.default)} (usual)` : "Choose…");
      const options = listed.map((name) => new Option(key === "rate_unit" ? setting.titles[name] : offered === listed ? name : titleOf(name), name));
      if (key === "terminal") options.sort((a, b) => a.text.localeCompare(b.text));
      return element("select", { id: key, onchange: ({ target }) => save(target.value || null) }, new Option(blank, ""), ...options);
    }
    const input = textInput({ id: key, inputMode: unit ? "decimal" : "text" }, save);
    input.setAttribute("aria-describedby", this.note.id);
    if (!listed.length) return withUnit(input, unit);
    // Any crop or weed may be typed, and the known ones are offered.
    input.setAttribute("list", `list-${key}`);
    return [withUnit(input, ""), element("datalist", { id: `list-${key}` }, ...listed.map((name) => new Option(titleOf(name))))];
  }

  #show(state) {
    const { key, setting } = this;
    const value = valueOf(state, key);
    // One column that was taken unasked is shown as ticked.
    const taken = key === "value" && !value && !state.questions.has(key) ? Object.keys(state.seen?.entries ?? {}) : [];
    for (const input of this.control.querySelectorAll("input, select")) {
      if (input.type === "checkbox") input.checked = [value, ...value.split(/[,+]/), ...taken].includes(input.value) || value === "all";
      else if (input.type === "radio") input.checked = input.value === (value || setting.default);
      else if (input.options) {
        const files = state.job.files[key]?.join(", ");
        if ((files ?? value) && ![...input.options].some((it) => it.value === (files ?? value))) input.add(new Option(files ?? value));
        input.value = files ?? value;
      } else {
        showValue(input, value);
        const usual = state.job.defaults[key]?.replace(state.job.units[key], "").trim();
        input.placeholder = UNSET[key] ?? PLACEHOLDERS[key]?.[state.job.settings.units ?? "metric"] ?? usual ?? setting.default;
      }
    }
  }

  #upload() {
    const { key, actions } = this;
    const chooser = element("input", { type: "file", multiple: true, id: `file-${key}`, hidden: true });
    chooser.onchange = () => {
      if (chooser.files.length) actions.upload([...chooser.files], key);
      chooser.value = "";
    };
    this.names = element("button", { className: "link", onclick: () => chooser.click() });
    this.remove = element("button", { className: "quiet", ariaLabel: `Remove ${labelOf(key)}`, onclick: () => actions.save({ [key]: null }) }, "✕");
    return element("div", { className: this.setting.takes_text ? "upload slight" : "upload" }, this.names, this.remove, chooser);
  }
}
