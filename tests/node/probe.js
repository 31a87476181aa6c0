// Reads ISO-XML zips with npm isoxml, and prints the raw rate that it finds at some places
// in the task called Ell.
// Input on stdin: [{"zip": path, "points": [[lon, lat], ...]}, ...]
const fs = require("fs");
const { ISOXMLManager } = require("isoxml");

const setpoint = (zone) => zone.attributes.ProcessDataVariable[0].attributes.ProcessDataValue;

function inRing(ring, [x, y]) {
  let inside = false;
  for (let i = 1; i < ring.length; i++) {
    const [[x0, y0], [x1, y1]] = [ring[i - 1], ring[i]];
    if (y0 > y !== y1 > y && x < x0 + ((y - y0) * (x1 - x0)) / (y1 - y0)) inside = !inside;
  }
  return inside;
}

const inRings = (rings, point) => rings.filter((ring) => inRing(ring, point)).length % 2 === 1;

const ringsOf = (polygon) =>
  polygon.attributes.LineString.map((line) =>
    line.attributes.Point.map(({ attributes }) => [attributes.PointEast, attributes.PointNorth]),
  );

function prober(task) {
  const zones = task.attributes.TreatmentZone;
  const grid = task.attributes.Grid?.[0];
  if (!grid) {
    const drawn = zones.flatMap((zone) =>
      (zone.attributes.PolygonTreatmentZoneonly ?? []).map((shape) => [ringsOf(shape), zone]),
    );
    return (point) => {
      const found = drawn.find(([rings]) => inRings(rings, point));
      return found ? setpoint(found[1]) : 0;
    };
  }
  const g = grid.attributes;
  if (g.GridType === "2") {
    // The library places these cells itself, and leaves out those that are 0.
    const cells = task.getGridAsGeoJSON(["rate"]).features;
    return (point) =>
      cells.find((cell) => inRings(cell.geometry.coordinates, point))?.properties.rate ?? 0;
  }
  return ([lon, lat]) => {
    const row = Math.floor((lat - g.GridMinimumNorthPosition) / g.GridCellNorthSize);
    const column = Math.floor((lon - g.GridMinimumEastPosition) / g.GridCellEastSize);
    const code = grid.binaryData[row * g.GridMaximumColumn + column];
    return setpoint(zones.find((zone) => zone.attributes.TreatmentZoneCode === code));
  };
}

function logsOf(task) {
  return (task.attributes.TimeLog ?? []).map((log) =>
    log.parseBinaryFile().timeLogs.map(({ time, position, values }) => ({ time, position, values })),
  );
}

(async () => {
  const answers = [];
  for (const { zip, points } of JSON.parse(fs.readFileSync(0, "utf8"))) {
    const manager = new ISOXMLManager();
    await manager.parseISOXMLFile(new Uint8Array(fs.readFileSync(zip)), "application/zip");
    const tasks = manager.rootElement.attributes.Task;
    const ours = tasks.find((task) => task.attributes.TaskDesignator === "Ell");
    answers.push({
      warnings: manager.getWarnings(),
      raw: points.length ? points.map(prober(ours)) : [],
      logs: points.length ? [] : logsOf(ours),
    });
  }
  console.log(JSON.stringify(answers));
})();
