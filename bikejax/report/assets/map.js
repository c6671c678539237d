// The map: the stations, and any routes, spills and depot. It has no tiles, so it needs no network.

const MAP_HEIGHT = 460;
const KM_A_DEGREE_NORTH = 111.13;
// At the equator.
const KM_A_DEGREE_EAST = 111.32;
// More stations than this get smaller markers, and more routes than this would crowd the legend.
const MANY_STATIONS = 500;
const MOST_ROUTES_IN_LEGEND = 6;
// An arrow stops short, so that its head does not hide the station.
const ARROW_LENGTH = 0.85;

// Stations with too little evidence are in the list only, so that they cannot stretch the map.
const located = allStations.filter((i) => page.active[i] && page.lat[i] !== null && page.lon[i] !== null);

function medianOfLocated(degrees) {
  const sorted = located.map((station) => degrees[station]).sort((a, b) => a - b);
  return sorted[Math.floor(sorted.length / 2)];
}

const middle = { lat: medianOfLocated(page.lat), lon: medianOfLocated(page.lon) };

// Kilometres from the middle of the network, which is accurate enough across a city.
function project(lats, lons) {
  const narrowing = Math.cos((middle.lat * Math.PI) / 180);
  return {
    x: lons.map((lon) => (lon - middle.lon) * KM_A_DEGREE_EAST * narrowing),
    y: lats.map((lat) => (lat - middle.lat) * KM_A_DEGREE_NORTH),
  };
}

function positionsOf(stations) {
  const lats = stations.map((station) => page.lat[station]);
  const lons = stations.map((station) => page.lon[station]);
  return project(lats, lons);
}

function stationTraces() {
  const size = located.length > MANY_STATIONS ? 6 : 11;
  return page.groups.map(({ name, colour, symbol }, group) => {
    const members = located.filter((station) => page.group[rowOf(station)] === group);
    return {
      ...positionsOf(members),
      mode: "markers",
      name: `${name} (${members.length})`,
      customdata: members,
      text: members.map((station) => escapeLabel(nameOf(station))),
      hoverinfo: "text",
      // A circle looks larger than a triangle of the same size.
      marker: { color: colour, symbol, size: symbol === "circle" ? size * 0.7 : size, opacity: 0.85 },
    };
  });
}

function routeTraces() {
  const routes = page.routes ?? [];
  return routes.map((route) => ({
    ...project(route.lat, route.lon),
    mode: "lines",
    name: escapeLabel(route.name),
    line: { color: route.colour, width: 2.5 },
    opacity: 0.8,
    hoverinfo: "skip",
    showlegend: routes.length <= MOST_ROUTES_IN_LEGEND,
  }));
}

// One line holds many arrows. Each is three points: its start, its head, and a gap.
function arrowTrace({ name, colour, width, ends }, showlegend) {
  const along = (from, to) => [from, from + ARROW_LENGTH * (to - from), NaN];
  const lats = ends.flatMap(([fromLat, toLat]) => along(fromLat, toLat));
  const lons = ends.flatMap(([, , fromLon, toLon]) => along(fromLon, toLon));
  const sizes = ends.flatMap(() => [0, 5 + 2 * width, 0]);
  return {
    ...project(lats, lons),
    mode: "lines+markers",
    name,
    legendgroup: name,
    showlegend,
    hoverinfo: "skip",
    line: { color: colour, width },
    marker: { symbol: "arrow", angleref: "previous", color: colour, size: sizes, line: { width: 0 } },
  };
}

// The legend shows each kind of spill once, by its widest arrows.
function arrowTraces() {
  const sets = (page.arrows?.[state.day] ?? []).filter(({ ends }) => ends.length).reverse();
  return sets.map((set) => {
    const widestOfKind = sets.find(({ name }) => name === set.name);
    return arrowTrace(set, set === widestOfKind);
  });
}

function depotTraces() {
  if (!page.depot || page.depot.lat === null) return [];
  const position = project([page.depot.lat], [page.depot.lon]);
  const marker = { symbol: "square", size: 13, color: INK };
  return [{ ...position, mode: "markers", name: "Depot", marker, hoverinfo: "skip" }];
}

function chosenTrace() {
  return {
    ...positionsOf(located.filter((station) => station === state.station)),
    mode: "markers",
    showlegend: false,
    hoverinfo: "skip",
    marker: { symbol: "circle-open", size: 22, color: INK, line: { width: 2 } },
  };
}

function isWiderThan(kilometres) {
  const { x, y } = positionsOf(located);
  const extent = (values) => Math.max(...values) - Math.min(...values);
  return Math.max(extent(x), extent(y)) > kilometres;
}

function mapLayout() {
  const layout = layoutOf({ xLabel: "Kilometres east", yLabel: "Kilometres north" }, MAP_HEIGHT);
  // On a touch screen, dragging has to scroll the page.
  layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  // Plotly keeps the reader's zoom for as long as this stays the same.
  layout.uirevision = "kept";
  layout.legend.traceorder = "reversed";
  layout.xaxis.fixedrange = false;
  Object.assign(layout.yaxis, { fixedrange: false, zeroline: false, scaleanchor: "x" });

  // A page with a radius opens a wide city on the chosen station's neighbours.
  if (page.radius && isWiderThan(2 * page.radius) && located.includes(state.station)) {
    const { x, y } = positionsOf([state.station]);
    layout.xaxis.range = [x[0] - page.radius, x[0] + page.radius];
    layout.yaxis.range = [y[0] - page.radius, y[0] + page.radius];
    layout.uirevision = `at ${state.station}`;
  }
  return layout;
}

function drawMap() {
  if (!located.length) return;
  // Later traces are drawn on top.
  const topFirst = [chosenTrace(), ...stationTraces(), ...routeTraces(), ...arrowTraces(), ...depotTraces()];
  plot(byId("map"), topFirst.reverse(), mapLayout(), (point) => pick(point.customdata));
}

function setUpMap() {
  byId("map-section").hidden = !located.length;
  const missing = stationCount - located.length;
  if (missing) byId("map-note").append(` Not shown: ${missing} with no coordinates or too few riders.`);
}
