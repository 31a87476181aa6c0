// The parts of the steps that are not single settings: files, earlier choices and the outcome.
import { keep } from "./form.js";
import { byId, element, fillList } from "./shared.js";
import { labelOf, linkTo, words, wordsOf } from "./words.js";

const ROLES = { boundary: "Boundary", no_spray: "No-spray zones", survey: "Weeds", picture: "Background picture", map: "Prescription map", examples: "Examples", join: "Sheet of counts" };
const DRAWN = { boundary: ["boundary", "outline"], no_spray: ["zones", "no-spray zone"], survey: ["patches", "weed patch"], examples: ["examples", "example"], edits: ["edits", "painted area"] };

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : noun.endsWith("h") ? "es" : "s"}`;

/** A widget that is drawn anew whenever what `pick` takes from the state has changed. */
export function panel(className, pick, draw) {
  const node = element("div", { className });
  return { node, update: (state) => keep(node, pick(state), () => draw(pick(state))) };
}

/** The files and drawings of some settings, with their errors. Each can be removed or recast. Of `others`, only files are listed. */
export function fileList(keys, actions, others = []) {
  const pick = ({ job, errors, questions }) => ({
    files: [...keys, ...others].flatMap((key) => (job.files[key] ?? []).map((name) => [key, name])),
    drawn: keys.filter((key) => DRAWN[key]).map((key) => [...DRAWN[key], job.drawings[DRAWN[key][0]].length]),
    errors: errors.filter((it) => keys.includes(it.setting)),
    asked: keys.map((key) => questions.get(key)).filter(Boolean),
  });
  const remover = (name, onclick) => element("button", { className: "quiet", ariaLabel: `Remove ${name}`, onclick }, "✕");
  const fileRow = ([key, name]) => {
    const role = element("select", { ariaLabel: `What ${name} is` }, ...Object.entries(ROLES).map(([value, title]) => new Option(title, value)));
    role.value = key;
    role.onchange = () => actions.move(key, name, role.value);
    return element("div", { className: "file" }, element("b", { title: name }, name), key in ROLES ? role : labelOf(key), remover(name, () => actions.move(key, name, null)));
  };
  const drawnRow = ([kind, noun, count]) => {
    const change = element("button", { className: "link", onclick: () => actions.useTool(kind) }, "Change");
    return element("div", { className: "file" }, element("b", {}, counted(count, noun), kind === "edits" ? "" : ", drawn"), change, remover(`every ${noun}`, () => actions.draw(kind, [])));
  };
  const widget = panel("files", pick, ({ files, drawn, errors, asked }) => [
    ...files.map(fileRow),
    ...drawn.filter(([, , count]) => count).map(drawnRow),
    ...errors.map((error) => element("p", { className: "problem", role: "alert" }, ...wordsOf(error))),
    ...asked.map((question) => element("p", { className: "question" }, ...wordsOf(question))),
  ]);
  widget.node.dataset.key = keys.join(" ");
  return { ...widget, keys };
}

/** Buttons to add files, or to draw instead. A tool is [kind, title, when it is of use]. */
export function adders(actions, ...tools) {
  return panel("adders", (state) => tools.filter(([, , when]) => when(state)), (shown) => [
    element("button", { onclick: () => byId("files").click() }, "Add files"),
    ...shown.map(([kind, title]) => element("button", { onclick: () => actions.useTool(kind) }, title)),
  ]);
}

/** Earlier jobs' sprayers or products, each as a button that fills the step in. */
export function earlier(kind, titleOf, { save }) {
  const pick = ({ remembered, job }) => remembered[kind].filter((it) => titleOf(it) !== titleOf({ ...job.settings, ...job.lists })).slice(0, 6);
  return panel("earlier", pick, (found) =>
    found.length ? [element("span", { className: "muted" }, "Use again"), ...found.map((it) => element("button", { onclick: () => save(it) }, titleOf(it)))] : [],
  );
}

export const text = (pick) => panel("lead", pick, (shown) => shown ?? "");

/** Warnings in the open and notes folded away, of the build if it is current. */
export function remarks(isMine = () => true) {
  const pick = ({ job, outcome, seen }) => ((job.current ? outcome : seen)?.messages ?? []).filter(isMine);
  return panel("remarks", pick, (messages) => {
    const fold = (kind, title) => {
      const list = element("ul");
      fillList(list, messages.filter((it) => it.kind === kind).map(({ parts }) => words(parts)));
      const summary = element("summary", {}, `${title} (${list.children.length})`);
      return list.children.length ? element("details", { className: kind, open: kind === "warning" }, summary, list) : "";
    };
    return [fold("warning", "Check before spraying"), fold("note", "What was read")];
  });
}

/** What still stands between the job and its download. */
export function missing() {
  const pick = ({ job, errors, questions, hasWeeds }) => ({
    keys: [...new Set([...errors.map((it) => it.setting), ...questions.keys()])].filter(Boolean),
    empty: !hasWeeds && Boolean(job),
  });
  return panel("missing", pick, ({ keys, empty }) => {
    const links = [...keys, ...(empty ? ["survey"] : [])].flatMap((key, at) => [at ? ", " : "", linkTo(key)]);
    return links.length ? element("p", { className: "question" }, "Still to settle: ", ...links, ".") : [];
  });
}

export function outcome(actions) {
  const pick = ({ job, outcome, isReady }) => ({ id: job.id, outcome, isReady });
  return panel("outcome", pick, ({ id, outcome, isReady }) => {
    if (!outcome) return [];
    const { verdict, tank, certainty, plans, example_only } = outcome;
    const lines = (sentences) => sentences.map((parts) => element("p", {}, ...words(parts)));
    const link = (title, file, properties) =>
      element("a", { className: "button", target: "_blank", ...(isReady && { href: `/api/jobs/${encodeURIComponent(id)}/output/${file}` }), ...properties }, title);
    const table = element("table", {}, ...plans.map((row, at) => element("tr", {}, ...row.map((cell, column) => element(at && column ? "td" : "th", {}, cell)))));
    const replay = element("button", { id: "replay", disabled: !isReady, onclick: actions.replay }, "Try in simulator");
    return element(
      "div",
      { className: isReady ? "" : "stale" },
      verdict.length ? element("div", { id: "verdict", className: example_only ? "example" : "" }, ...lines(verdict)) : "",
      ...(tank.length ? [element("h3", {}, "In the tank"), ...lines(tank)] : []),
      element("div", { className: "adders" }, verdict.length ? link("Report", "report.html", { id: "report" }) : "", link("Cab note", "cab-note.txt"), replay),
      plans.length ? element("details", {}, element("summary", {}, "Compare the plans"), element("div", { className: "wide" }, table), ...lines(certainty)) : "",
    );
  });
}
