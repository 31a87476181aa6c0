// The settings, each with its help, its unit and a place for its error.
import { element } from "./shared.js";

// What most jobs need stands open. Everything else is folded away under its own group.
const FIRST = {
  Files: ["units", "survey", "boundary", "no_spray", "buffer", "quadrat", "value", "band_means", "origin"],
  "Crop and herbicide": ["crop", "weed", "herbicide", "crop_price", "crop_yield", "herbicide_cost", "application_cost", "currency"],
  "Sprayer and terminal": ["sprayer", "boom", "sections", "carrier", "min_dose", "policy", "terminal"],
};
const LABELS = {
  value: "Count column",
  band_means: "Drone map holds",
  no_spray: "No-spray zones",
  origin: "Origin (lon,lat)",
  sections: "Sections (a count, or widths)",
};

const labelOf = (key) => LABELS[key] ?? key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");
const defaultLabel = (setting) => (setting.default ? `(${setting.default})` : "");

export class Form {
  #fields = new Map();

  constructor(root, settings, { onText, onFiles }) {
    for (const setting of settings) this.#fields.set(setting.key, new Field(setting, onText, onFiles));
    for (const { help, setting } of this.#fields.values()) {
      help.append(...this.words(setting.help_parts));
      help.parentElement.querySelector("label").title = help.textContent;
    }
    const boxes = (keys) => keys.map((key) => this.#fields.get(key).box);
    for (const [title, keys] of Object.entries(FIRST)) root.append(element("h2", {}, title), ...boxes(keys));
    const shown = Object.values(FIRST).flat();
    const rest = settings.filter(({ key }) => !shown.includes(key));
    const folds = [...new Set(rest.map(({ group }) => group))].map((title) => {
      const keys = rest.filter(({ group }) => group === title).map(({ key }) => key);
      return element("details", {}, element("summary", {}, title), ...boxes(keys));
    });
    root.append(element("details", {}, element("summary", {}, "More settings"), ...folds));
  }

  /** Show a job, but leave alone the settings in `unsaved`. */
  show(job, unsaved) {
    for (const [key, field] of this.#fields) field.show(job, key in unsaved);
  }

  /** Put a problem beside its setting, and say whether there was one to put it beside. */
  showProblem(problem) {
    for (const [key, field] of this.#fields) field.showProblem(key === problem?.setting ? this.wordsOf(problem) : []);
    return this.#fields.has(problem?.setting);
  }

  /** A problem's text. One that arose in the browser has no parts. */
  wordsOf(problem) {
    return this.words(problem.parts ?? [{ text: problem.message }]);
  }

  /** A message's parts as text, with a link to the box of each setting that it names. */
  words(parts) {
    return parts.flatMap(({ text, setting, example }) => {
      const field = this.#fields.get(setting);
      if (!field) return text;
      const link = element("a", { href: `#${setting}`, className: "setting-link" }, labelOf(setting));
      link.onclick = (event) => {
        event.preventDefault();
        field.reveal().querySelector("input, select").focus();
      };
      // A value in capitals only stands for what is to be typed.
      return example && example !== example.toUpperCase() ? [link, ` (${example})`] : link;
    });
  }
}

class Field {
  constructor(setting, onText, onFiles) {
    const { key, choices } = setting;
    this.setting = setting;
    this.unit = element("small");
    this.problem = element("p", { className: "problem", id: `problem-${key}`, role: "alert", hidden: true });
    const label = element("label", { htmlFor: setting.takes_text ? key : `file-${key}` }, labelOf(key), " ", this.unit);
    this.box = element("div", { className: "setting" }, label);
    if (setting.takes_text) {
      const options = choices.map((choice) => new Option(choice));
      this.input = choices.length && !setting.takes_many
        ? element("select", { id: key }, new Option(defaultLabel(setting), ""), ...options)
        : element("input", { id: key, autocomplete: "off" });
      this.input.setAttribute("aria-describedby", this.problem.id);
      this.input.oninput = () => (this.typing = true);
      this.input.onchange = () => {
        this.typing = false;
        onText(key, this.input.value.trim() || null);
      };
      this.box.append(this.input);
    }
    if (setting.takes_file) this.box.append(this.#upload(onText, onFiles));
    this.help = element("p", { className: "help muted" });
    this.box.append(this.problem, this.help);
  }

  #upload(onText, onFiles) {
    const { key, takes_text } = this.setting;
    const chooser = element("input", { type: "file", multiple: true, id: `file-${key}`, ariaLabel: `File for ${key}` });
    chooser.onchange = () => {
      if (chooser.files.length) onFiles(key, [...chooser.files]);
      chooser.value = "";
    };
    this.names = element("span");
    this.drop = element("span", { className: "drop" }, this.names, chooser);
    this.remove = element("button", { ariaLabel: `Remove ${key}`, onclick: () => onText(key, null) }, "×");
    return element("div", { className: takes_text ? "upload slight" : "upload" }, this.drop, this.remove);
  }

  show(job, unsaved) {
    const { key, takes_text } = this.setting;
    const unit = job.units[key] ?? "";
    this.unit.textContent = unit;
    if (this.input && !unsaved && !this.typing) this.input.value = job.settings[key] ?? "";
    // Defaults are metric, so beside another unit they would mislead.
    if (this.input) this.input.placeholder = unit && job.settings.units === "us" ? "" : this.setting.default;
    if (this.drop) {
      const files = job.files[key] ?? [];
      this.names.textContent = files.join(", ") || (takes_text ? "or a file" : "Drop or choose a file");
      this.drop.title = files.join(", ");
      this.drop.classList.toggle("filled", files.length > 0);
      if (this.input?.options) this.input.options[0].text = files.length ? "(your file)" : defaultLabel(this.setting);
      if (this.input && files.length) this.input.placeholder = "";
      this.remove.hidden = !files.length;
    }
  }

  showProblem(words) {
    const before = this.problem.textContent;
    this.problem.replaceChildren(...words);
    this.problem.hidden = !words.length;
    this.input?.setAttribute("aria-invalid", words.length > 0);
    if (words.length && this.problem.textContent !== before) this.reveal();
  }

  /** Unfold the box and scroll to it. */
  reveal() {
    for (let fold = this.box; (fold = fold.parentElement.closest("details")); ) fold.open = true;
    this.box.scrollIntoView({ block: "nearest" });
    return this.box;
  }
}
