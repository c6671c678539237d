// Draws the page that pages.py describes. Text from the data reaches the document only through textContent,
// and reaches Plotly, which reads a subset of HTML, only through escapeLabel.
"use strict";

const page = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const columns = Object.fromEntries(page.columns.map((column) => [column.key, column]));
const facts = page.columns.filter(({ key }) => !["station_id", "name", "day"].includes(key));
const listed = page.columns.filter(({ key }) => ["station_id", "name", ...page.leading].includes(key));
const stations = page.lat.length;
const days = columns.day ? [...new Set(columns.day.values)] : [];
const PAGE_SIZE = 200;
const state = { day: 0, station: 0, sortBy: page.sortBy, descending: columns[page.sortBy].numeric, shown: PAGE_SIZE };

const rowOf = (station) => state.day * stations + station;
const valueOf = (key, station) => columns[key]?.values[rowOf(station)] ?? null;
const escapeLabel = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const fold = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const clock = (hours) =>
  [Math.floor(hours) % 24, Math.round((hours % 1) * 60)].map((part) => String(part).padStart(2, "0")).join(":");

function nameOf(station) {
  const [id, name] = [valueOf("station_id", station), valueOf("name", station)];
  return name && name !== id ? `${name} (${id})` : `Station ${id}`;
}

function cell(column, station) {
  const value = valueOf(column.key, station);
  if (value === null) return "";
  if (!column.numeric) return value;
  const sign = value > 0 && ["move", "change"].includes(column.key) ? "+" : "";
  return sign + value.toFixed(column.digits).replace(/^-(?=[0.]*$)/, "");
}

function element(tag, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// Charts

function unpack(series, row) {
  const decode = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  series.arrays ??= [
    decode(series.codes, Uint16Array),
    decode(series.low, Float32Array),
    decode(series.step, Float32Array),
    decode(series.ends, Uint32Array),
  ];
  const [codes, low, step, ends] = series.arrays;
  return Array.from(codes.subarray(row ? ends[row - 1] : 0, ends[row]), (code) => low[row] + code * step[row]);
}

function layoutOf(chart, height, mostTicks = 4) {
  const axis = (text) => ({ title: { text, standoff: 6 }, automargin: true, gridcolor: "#eceff2", fixedrange: true });
  const layout = {
    height,
    margin: { t: 28, r: 12, b: 10, l: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c2430" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    dragmode: false,
    xaxis: { ...axis(chart.xLabel), zeroline: false },
    yaxis: { ...axis(chart.yLabel), zerolinecolor: "#b6bdc7" },
  };
  // A few dates would otherwise get ticks at hours in between.
  if (chart.dates) Object.assign(layout.xaxis, { tickformat: "%e %b", ...(chart.x.length < 8 && { tickvals: chart.x }) });
  if (chart.clock) {
    const [first, last] = [chart.x[0], chart.x.at(-1)];
    const every = [0.25, 0.5, 1, 2, 4].find((hours) => (last - first) / hours <= mostTicks) ?? 6;
    const tickvals = [];
    for (let hour = Math.ceil(first / every) * every; hour < last; hour += every) tickvals.push(hour);
    Object.assign(layout.xaxis, { tickvals, ticktext: tickvals.map(clock), tickangle: 0 });
  }
  return layout;
}

function plot(target, traces, layout, onPick) {
  Plotly.react(target, traces, layout, { displayModeBar: false, responsive: true });
  target.removeAllListeners("plotly_click");
  if (onPick) target.on("plotly_click", ({ points }) => onPick(points[0]));
}

function drawLines(target, chart, row) {
  const traces = chart.series.map((series) => {
    const y = unpack(series, row);
    if (series.steps) y.push(y.at(-1));
    const x = chart.x.slice(0, y.length);
    return {
      type: chart.bars ? "bar" : "scatter",
      mode: series.dots || y.length === 1 ? "lines+markers" : "lines",
      name: series.name,
      x,
      y,
      hovertext: y.map((value, i) => `${chart.clock ? clock(x[i]) : x[i]}: ${+value.toFixed(2)}`),
      hoverinfo: "text",
      line: { color: series.colour, dash: series.dash, shape: series.steps ? "hv" : "linear", width: series.fills ? 0 : 2 },
      marker: { color: series.colour },
      ...(series.fills && { fill: "tonexty", fillcolor: `${series.colour}55`, showlegend: false }),
    };
  });
  const layout = { ...layoutOf(chart, 290), barmode: "stack", hovermode: "closest", shapes: [] };
  layout.showlegend = true;
  layout.yaxis.rangemode = "tozero";
  if (chart.band && valueOf(chart.band[0], state.station) !== null) {
    const [x0, x1] = chart.band.map((key, end) => valueOf(key, state.station) + (end ? 0.4 : -0.4));
    const look = { fillcolor: "#009E73", opacity: 0.18, line: { width: 0 }, layer: "below" };
    layout.shapes.push({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, name: "Good enough", showlegend: true, ...look });
  }
  const marks = Object.entries(chart.marks ?? {})
    .map(([key, name]) => [name, valueOf(key, state.station)])
    .filter(([, x]) => x !== null);
  if (chart.at !== undefined) marks.push(["This plan", chart.at]);
  marks.forEach(([name, x], i) => {
    const line = { color: "#1c2430", width: 1.5, dash: i === marks.length - 1 ? "solid" : "dot" };
    const where = { x0: x, x1: x, yref: "paper", y0: 0, y1: 1 };
    layout.shapes.push({ type: "line", name: `${name}: ${x}`, showlegend: true, line, ...where });
  });
  plot(target, traces, layout);
}

function drawHeatMap(target, chart) {
  const z = chart.heat[state.day];
  const longest = target.clientWidth < 450 ? 14 : 28;
  const shorten = (text) => (text.length > longest ? `${text.slice(0, longest - 1)}…` : text);
  const trace = {
    type: "heatmap",
    x: chart.x,
    z,
    zmid: 0,
    colorscale: chart.colours.map((colour, i) => [i / 2, colour]),
    colorbar: {
      title: { text: chart.yLabel, side: "top" },
      orientation: "h",
      thickness: 10,
      y: 1,
      yanchor: "bottom",
    },
    text: z.map((row, i) =>
      row.map((value, t) => `${escapeLabel(nameOf(chart.stations[i]))}<br>${chart.times[t]}: ${value.toFixed(2)}`),
    ),
    hoverinfo: "text",
  };
  const layout = layoutOf(chart, 150 + 15 * z.length);
  Object.assign(layout.yaxis, {
    title: null,
    autorange: "reversed",
    zeroline: false,
    tickfont: { size: 10 },
    tickvals: z.map((_, i) => i),
    ticktext: chart.stations.map((station) => escapeLabel(shorten(nameOf(station)))),
  });
  plot(target, [trace], layout, (point) => choose(chart.stations[point.y], true));
}

// The map

// Stations with too little evidence are in the list only, so that they cannot stretch the map.
const active = [...Array(stations).keys()].filter((i) => page.active[i]);
const located = active.filter((i) => page.lat[i] !== null && page.lon[i] !== null);

function drawMap() {
  if (!located.length) return;
  // Kilometres from the middle of the network, which is accurate enough across a city.
  const middle = (degrees) => located.map((i) => degrees[i]).sort((a, b) => a - b)[located.length >> 1];
  const [lat, lon] = [middle(page.lat), middle(page.lon)];
  const project = (lats, lons) => ({
    x: lons.map((degrees) => (degrees - lon) * 111.32 * Math.cos((lat * Math.PI) / 180)),
    y: lats.map((degrees) => (degrees - lat) * 111.13),
  });
  const points = (members) => ({
    ...project(members.map((i) => page.lat[i]), members.map((i) => page.lon[i])),
    mode: "markers",
  });
  const size = located.length > 500 ? 6 : 11;
  const traces = page.groups.map(({ name, colour, symbol }, group) => {
    const members = located.filter((i) => page.group[rowOf(i)] === group);
    return {
      ...points(members),
      name: `${name} (${members.length})`,
      customdata: members,
      text: members.map((i) => escapeLabel(nameOf(i))),
      hoverinfo: "text",
      marker: { color: colour, symbol, size: symbol === "circle" ? size * 0.7 : size, opacity: 0.85 },
    };
  });
  for (const route of page.routes ?? []) {
    const line = { color: route.colour, width: 2.5 };
    const look = { mode: "lines", line, opacity: 0.8, hoverinfo: "skip", showlegend: page.routes.length <= 6 };
    traces.push({ ...project(route.lat, route.lon), name: route.name, ...look });
  }
  const named = new Set();
  for (const { name, colour, width, ends } of (page.arrows?.[state.day] ?? []).slice().reverse()) {
    if (!ends.length) continue;
    // Each arrow is its start, its head a little short of the station, and a gap.
    const along = (at) => ends.flatMap((end) => [end[at], 0.15 * end[at] + 0.85 * end[at + 1], NaN]);
    const head = { symbol: "arrow", angleref: "previous", color: colour, size: ends.flatMap(() => [0, 5 + 2 * width, 0]) };
    const look = { mode: "lines+markers", line: { color: colour, width }, marker: { ...head, line: { width: 0 } } };
    traces.push({ ...project(along(0), along(2)), name, legendgroup: name, showlegend: !named.has(name), hoverinfo: "skip", ...look });
    named.add(name);
  }
  if (page.depot?.lat != null) {
    const marker = { symbol: "square", size: 13, color: "#1c2430" };
    traces.push({ ...project([page.depot.lat], [page.depot.lon]), name: "Depot", mode: "markers", marker, hoverinfo: "skip" });
  }
  traces.reverse().push({
    ...points(located.filter((i) => i === state.station)),
    showlegend: false,
    hoverinfo: "skip",
    marker: { symbol: "circle-open", size: 22, color: "#1c2430", line: { width: 2 } },
  });
  const layout = layoutOf({ xLabel: "Kilometres east", yLabel: "Kilometres north" }, 460);
  // On a touch screen, dragging has to scroll the page.
  Object.assign(layout, { dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", uirevision: "kept" });
  Object.assign(layout.legend, { traceorder: "reversed" });
  Object.assign(layout.xaxis, { fixedrange: false });
  Object.assign(layout.yaxis, { fixedrange: false, zeroline: false, scaleanchor: "x" });
  // Riders spill only to their neighbours, so a wide city opens on the chosen station's.
  const { x, y } = points(located);
  const extent = Math.max(...[x, y].map((along) => Math.max(...along) - Math.min(...along)));
  if (extent > 2 * page.radius && located.includes(state.station)) {
    const [[east], [north]] = Object.values(points([state.station]));
    layout.xaxis.range = [east - page.radius, east + page.radius];
    layout.yaxis.range = [north - page.radius, north + page.radius];
    layout.uirevision = `at ${state.station}`;
  }
  plot(byId("map"), traces, layout, (point) => choose(point.customdata, true));
}

// The list

const collator = new Intl.Collator(undefined, { numeric: true });
const searchable = Array.from({ length: stations }, (_, station) => fold(nameOf(station)));

function matching() {
  const words = fold(byId("search").value).split(/\s+/);
  const compare = columns[state.sortBy].numeric ? (a, b) => a - b : collator.compare;
  return [...Array(stations).keys()]
    .filter((station) => words.every((word) => searchable[station].includes(word)))
    .sort((i, j) => {
      const [a, b] = [valueOf(state.sortBy, i), valueOf(state.sortBy, j)];
      return a === null || b === null ? (a === null) - (b === null) : compare(a, b) * (state.descending ? -1 : 1);
    });
}

// No column is ever cut off: the least important give way, and show with the chosen station.
function fitList() {
  const [box, table] = [byId("list"), byId("stations")];
  const hide = (key, hidden) => table.querySelectorAll(`[data-key="${key}"]`).forEach((c) => (c.hidden = hidden));
  const spare = [...(columns.name ? ["station_id"] : []), ...page.leading.slice(1).reverse()];
  spare.forEach((key) => hide(key, false));
  for (const key of spare) if (table.offsetWidth > box.clientWidth) hide(key, true);
}

function drawList() {
  const found = matching();
  const body = byId("stations").tBodies[0];
  body.replaceChildren();
  for (const station of found.slice(0, state.shown)) {
    const row = element("tr", body, { tabIndex: 0, onclick: () => choose(station, true) });
    row.onkeydown = (event) => event.key === "Enter" && choose(station, true);
    row.dataset.station = station;
    row.classList.toggle("chosen", station === state.station);
    for (const column of listed) {
      const className = column.numeric ? "number" : "";
      element("td", row, { textContent: cell(column, station), className }).dataset.key = column.key;
    }
  }
  listed.forEach(({ key, header }) => {
    header.ariaSort = key !== state.sortBy ? "none" : state.descending ? "descending" : "ascending";
  });
  byId("count").textContent = `Showing ${Math.min(found.length, state.shown)} of ${found.length} stations.`;
  byId("more").hidden = found.length <= state.shown;
  fitList();
}

function sortBy(column) {
  state.descending = state.sortBy === column.key ? !state.descending : column.numeric;
  state.sortBy = column.key;
  drawList();
}

// The page

function choose(station, reveal = false) {
  state.station = station;
  byId("chosen").textContent = nameOf(station);
  const known = facts.filter(({ key }) => valueOf(key, station) !== null);
  const remarks = known.map((column) => `${column.heading}: ${cell(column, station)}`);
  byId("facts").textContent = [...(page.active[station] ? [] : ["Too few riders to act on"]), ...remarks].join(" · ");
  for (const row of byId("stations").tBodies[0].rows) row.classList.toggle("chosen", +row.dataset.station === station);
  page.details.forEach((chart) => drawLines(chart.target, chart, rowOf(station)));
  drawMap();
  if (reveal) byId("chosen").scrollIntoView({ block: "nearest" });
}

function drawDay() {
  for (const chart of page.overview) {
    if (chart.heat) drawHeatMap(chart.target, chart);
    else drawLines(chart.target, chart, chart.perDay ? state.day : 0);
  }
  drawList();
  choose(state.station);
}

function addCharts(charts, parent, boxTag, titleTag) {
  for (const chart of charts) {
    const box = element(boxTag, parent);
    element(titleTag, box, { textContent: chart.title });
    chart.target = element("div", box);
  }
}

addCharts(page.overview, byId("overview"), "section", "h2");
addCharts(page.details, byId("details"), "div", "h3");
const headerRow = element("tr", byId("stations").tHead);
for (const column of listed) {
  column.header = element("th", headerRow, { className: column.numeric ? "number" : "" });
  column.header.dataset.key = column.key;
  element("button", column.header, { type: "button", textContent: column.heading, onclick: () => sortBy(column) });
}
byId("map-section").hidden = !located.length;
if (located.length < stations) {
  byId("map-note").append(` Not shown: ${stations - located.length} with no coordinates or too few riders.`);
}
addEventListener("resize", fitList);
byId("day-choice").hidden = days.length < 2;
days.forEach((day) => element("option", byId("day"), { textContent: day }));
byId("day").onchange = () => {
  state.day = byId("day").selectedIndex;
  drawDay();
};
byId("search").oninput = drawList;
byId("more").onclick = () => {
  state.shown += PAGE_SIZE;
  drawList();
};
if (byId("print")) byId("print").onclick = () => print();
state.station = matching()[0];
drawDay();
