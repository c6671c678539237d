// The charts that charts.py describes.

const CHART_HEIGHT = 290;
// A clock axis gets the shortest of these steps, in hours, that gives at most so many ticks.
const CLOCK_STEPS = [0.25, 0.5, 1, 2, 4];
const LONGEST_CLOCK_STEP = 6;
const MOST_CLOCK_TICKS = 4;
const MOST_WHOLE_TICKS = 10;
// With fewer dates than this, Plotly would put ticks at hours in between.
const FEW_DATES = 8;
// The band of good stocks reaches this far past its ends, so that a band of one stock shows.
const BAND_MARGIN = 0.4;
// Below this many pixels, a heat map shortens the stations' names more.
const NARROW_CHART = 450;

function clock(hours) {
  const twoDigits = (number) => String(number).padStart(2, "0");
  const hour = Math.floor(hours) % 24;
  const minute = Math.round((hours % 1) * 60);
  return `${twoDigits(hour)}:${twoDigits(minute)}`;
}

function decode(base64, ArrayType) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new ArrayType(bytes.buffer);
}

// The values of one row of a series.
function unpack(series, row) {
  series.decoded ??= {
    codes: decode(series.codes, Uint16Array),
    low: decode(series.low, Float32Array),
    step: decode(series.step, Float32Array),
    ends: decode(series.ends, Uint32Array),
  };
  const { codes, low, step, ends } = series.decoded;
  const first = row ? ends[row - 1] : 0;
  return Array.from(codes.subarray(first, ends[row]), (code) => low[row] + code * step[row]);
}

function clockTicks(hours) {
  const first = hours[0];
  const last = hours.at(-1);
  const step = CLOCK_STEPS.find((length) => (last - first) / length <= MOST_CLOCK_TICKS) ?? LONGEST_CLOCK_STEP;
  const tickvals = [];
  for (let hour = Math.ceil(first / step) * step; hour < last; hour += step) tickvals.push(hour);
  return { tickvals, ticktext: tickvals.map(clock), tickangle: 0 };
}

function layoutOf(chart, height) {
  const axis = (text) => ({ title: { text, standoff: 6 }, automargin: true, gridcolor: "#eceff2", fixedrange: true });
  const xaxis = { ...axis(chart.xLabel), zeroline: false };
  if (chart.clock) Object.assign(xaxis, clockTicks(chart.x));
  if (chart.whole) xaxis.dtick = Math.ceil(chart.x.length / MOST_WHOLE_TICKS);
  if (chart.dates) {
    xaxis.tickformat = "%e %b";
    if (chart.x.length < FEW_DATES) xaxis.tickvals = chart.x;
  }
  return {
    height,
    margin: { t: 28, r: 12, b: 10, l: 10 },
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    dragmode: false,
    xaxis,
    yaxis: { ...axis(chart.yLabel), zerolinecolor: "#b6bdc7" },
  };
}

// Draws, or draws again. onPick is called with the point that was clicked.
function plot(target, traces, layout, onPick) {
  Plotly.react(target, traces, layout, { displayModeBar: false, responsive: true });
  target.removeAllListeners("plotly_click");
  if (onPick) target.on("plotly_click", ({ points }) => onPick(points[0]));
}

function traceOf(chart, series, row) {
  const y = unpack(series, row);
  // Steps have a value for each interval, and need one more point to end the last.
  if (series.steps) y.push(y.at(-1));
  const start = series.starts?.[row] ?? 0;
  const x = chart.x.slice(start, start + y.length);
  const labels = chart.clock ? x.map(clock) : x;
  const trace = {
    type: chart.bars ? "bar" : "scatter",
    mode: series.dots || y.length === 1 ? "lines+markers" : "lines",
    name: series.name,
    x,
    y,
    hovertext: y.map((value, i) => `${labels[i]}: ${Number(value.toFixed(2))}`),
    hoverinfo: "text",
    line: { color: series.colour, dash: series.dash, shape: series.steps ? "hv" : "linear", width: 2 },
    marker: { color: series.colour },
  };
  if (series.fills) {
    trace.line.width = 0;
    Object.assign(trace, { fill: "tonexty", fillcolor: `${series.colour}55`, showlegend: false });
  }
  return trace;
}

// A shape from the bottom of a chart to its top.
function upright(type, name, x0, x1) {
  return { type, name, x0, x1, yref: "paper", y0: 0, y1: 1, showlegend: true };
}

function bandOf(chart) {
  if (!chart.band) return [];
  const [low, high] = chart.band.map((key) => valueOf(key, state.station));
  if (low === null) return [];
  const shape = upright("rect", "Good enough", low - BAND_MARGIN, high + BAND_MARGIN);
  return [{ ...shape, fillcolor: "#009E73", opacity: 0.18, line: { width: 0 }, layer: "below" }];
}

// The last mark is solid, and the others are dotted.
function marksOf(chart) {
  const marks = Object.entries(chart.marks ?? {})
    .map(([key, name]) => ({ name, x: valueOf(key, state.station) }))
    .filter(({ x }) => x !== null);
  if (chart.at !== undefined) marks.push({ name: "This plan", x: chart.at });
  return marks.map(({ name, x }, i) => {
    const dash = i === marks.length - 1 ? "solid" : "dot";
    return { ...upright("line", `${name}: ${x}`, x, x), line: { color: INK, width: 1.5, dash } };
  });
}

function drawLines(chart, row) {
  const traces = chart.series.map((series) => traceOf(chart, series, row));
  const layout = {
    ...layoutOf(chart, CHART_HEIGHT),
    barmode: "stack",
    hovermode: "closest",
    showlegend: true,
    shapes: [...bandOf(chart), ...marksOf(chart)],
  };
  layout.yaxis.rangemode = "tozero";
  plot(chart.target, traces, layout);
}

function shorten(text, longest) {
  return text.length > longest ? `${text.slice(0, longest - 1)}…` : text;
}

function drawHeatMap(chart) {
  const rows = chart.heat[state.day];
  const names = chart.stations.map(nameOf);
  const hoverTexts = rows.map((values, row) =>
    values.map((value, interval) => `${escapeLabel(names[row])}<br>${chart.times[interval]}: ${value.toFixed(2)}`),
  );
  const trace = {
    type: "heatmap",
    x: chart.x,
    z: rows,
    zmid: 0,
    colorscale: chart.colours.map((colour, i) => [i / (chart.colours.length - 1), colour]),
    colorbar: { title: { text: chart.yLabel, side: "top" }, orientation: "h", thickness: 10, y: 1, yanchor: "bottom" },
    text: hoverTexts,
    hoverinfo: "text",
  };
  const longestName = chart.target.clientWidth < NARROW_CHART ? 14 : 28;
  const layout = layoutOf(chart, 150 + 15 * rows.length);
  Object.assign(layout.yaxis, {
    title: null,
    autorange: "reversed",
    zeroline: false,
    tickfont: { size: 10 },
    tickvals: [...rows.keys()],
    ticktext: names.map((name) => escapeLabel(shorten(name, longestName))),
  });
  plot(chart.target, [trace], layout, (point) => pick(chart.stations[point.y]));
}
