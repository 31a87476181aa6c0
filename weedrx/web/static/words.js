// What the page calls each setting and choice, and messages with links in place of flags.
import { element } from "./shared.js";

const LABELS = {
  survey: "Weeds file",
  no_spray: "No-spray zones",
  field: "Which field",
  spray_inside: "Shapes that are crop",
  buffer: "Buffer round no-spray zones",
  edge_buffer: "Unsprayed strip at the edge",
  name: "Field name",
  customer: "Grower",
  value: "Which weeds",
  quadrat: "Area of each count",
  species: "Which species",
  classes: "Plants in each class",
  join: "Sheet of counts",
  join_on: "Waypoint column",
  crs: "Coordinate system",
  origin: "Origin (longitude, latitude)",
  detect: "What counts as a weed",
  min_size: "Smallest weed (cm²)",
  min_chance: "Chance that counts as weedy",
  band_means: "What the pixels hold",
  detections: "What the shapes are",
  spray_above: "Threshold",
  class_rates: "Rate for each class",
  spray_chance: "Chance needed to spray",
  margin: "Margin round weeds",
  crop_yield: "Yield without weeds",
  product_name: "Product",
  product_rate: "Label rate",
  control: "Control at the label rate",
  herbicide: "Herbicide with a dose curve",
  herbicide_cost: "Product cost at the label rate",
  caution: "Caution for the cab note",
  sprayer: "Kind of sprayer",
  boom: "Boom width",
  settle: "Seconds to reach a rate",
  ab_line: "AB line",
  heading: "Direction of passes (degrees)",
  carrier: "Water volume",
  min_carrier: "Minimum water volume",
  min_dose: "Minimum dose",
  min_control: "Minimum control",
  min_patch: "Smallest patch",
  policy: "Rates allowed",
  terminal: "Display",
  levels: "Most rates",
  isoxml_version: "ISO-XML version",
  isoxml_map: "ISO-XML map type",
  stick_folder: "Folder on the USB drive",
  prj: "Write a .prj file",
  edits: "Painted rates",
  map: "Prescription map",
  task: "Which map",
  product: "Which product",
  rate_column: "Column of rates",
  rate_unit: "Unit of the rates",
  label_rate: "Label rate of this map",
};

export const TITLES = {
  detect: { green: "Every green plant (fallow, stubble)", rows: "Plants between the crop rows", examples: "Ground like the examples that I mark" },
  band_means: { density: "Plants per m²", cover: "Share of ground covered", probability: "Chance of a weed", mask: "Weed or no weed" },
  detections: { plants: "Single plants", patches: "Outlines of patches" },
  sprayer: { pressure: "Ordinary boom: one rate, sections on and off", pwm: "Pulsing nozzles (PWM): a rate for each section", injection: "Direct injection" },
  policy: { variable: "Any that the boom can give", "on-off": "Only off and the label rate", uniform: "One rate everywhere" },
  absent: { zero: "None grew there", missing: "It was not looked for" },
  date_order: { dmy: "Day first", mdy: "Month first" },
  unseen: { krige: "From the ground round it", uniform: "One rate" },
};

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const labelOf = (key) =>
  LABELS[key] ?? capital(key.replace(/_sd$/, ", standard deviation").replace(/^max_/, "most_").replaceAll("_", " "));

/** A message's parts as nodes. A setting becomes a link, which the page follows to its box. */
export function words(parts) {
  return parts.flatMap(({ text, setting, example }) => {
    if (!setting) return withLinks(text);
    // A value in capitals only stands for what is to be typed.
    const shown = example && example !== example.toUpperCase() ? (TITLES[setting]?.[example] ?? example) : "";
    return shown ? [linkTo(setting), ` (${shown})`] : linkTo(setting);
  });
}

export function linkTo(key) {
  const link = element("a", { href: "", className: "setting-link" }, labelOf(key));
  link.dataset.setting = key;
  return link;
}

// Sentences that were stored as plain text still spell their flags.
function withLinks(text) {
  const pieces = text.split(/(?<![\w-])--([a-z][a-z0-9-]*)/);
  return pieces.map((piece, at) => (at % 2 ? linkTo(piece.replaceAll("-", "_")) : piece));
}

/** A problem's text. One that arose in the browser has no parts. */
export const wordsOf = (problem) => words(problem.parts?.length ? problem.parts : [{ text: problem.message }]);
