// What both pages use. Text only ever enters the page as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function fillList(list, lines) {
  list.replaceChildren(...lines.map((line) => element("li", {}, ...[line].flat())));
}

export const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en");

/** Call a route. A failure throws {message, setting}, as the server words it. */
export async function call(method, path, body, timeoutMs) {
  const request = { method, body, signal: timeoutMs && AbortSignal.timeout(timeoutMs) };
  if (body !== undefined && !(body instanceof FormData)) {
    request.body = JSON.stringify(body);
    request.headers = { "Content-Type": "application/json" };
  }
  const response = await fetch(`/api/${path}`, request).catch(() => {
    throw { message: "weedrx does not answer. Is it still running?", away: true };
  });
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw answer ?? { message: `weedrx failed (status ${response.status}).` };
  return answer;
}

/** The [east, north] of each section's edge, from the left, for a boom centred on [x, y]. */
export function boomEdges([x, y], headingDeg, widths) {
  const heading = (headingDeg * Math.PI) / 180;
  const offsets = [-widths.reduce((sum, width) => sum + width) / 2];
  for (const width of widths) offsets.push(offsets.at(-1) + width);
  return offsets.map((right) => [x + right * Math.cos(heading), y - right * Math.sin(heading)]);
}

/** Fill the ground that each open section swept between two positions of the boom. */
export function paintSweep(context, before, after, rates) {
  context.beginPath();
  rates.forEach((rate, at) => {
    if (rate > 0) traceRing(context, [before[at], before[at + 1], after[at + 1], after[at]]);
  });
  context.fill();
}

export function traceRing(context, ring) {
  context.moveTo(...ring[0]);
  for (const point of ring) context.lineTo(...point);
  context.closePath();
}
