// The page as a whole: the chosen kind of day, and the chosen station.

const factColumns = page.columns.filter(({ key }) => !["station_id", "name", "day"].includes(key));

function factsOf(station) {
  const known = factColumns.filter(({ key }) => valueOf(key, station) !== null);
  const facts = known.map((column) => `${column.heading}: ${cell(column, station)}`);
  if (!page.active[station]) facts.unshift("Too few riders to act on");
  return facts.join(" · ");
}

function choose(station) {
  state.station = station;
  byId("chosen").textContent = nameOf(station);
  byId("facts").textContent = factsOf(station);
  markChosenRow();
  for (const chart of page.details) drawLines(chart, rowOf(station));
  drawMap();
}

// The reader's own choice, which also scrolls the station's charts into view.
function pick(station) {
  choose(station);
  byId("chosen").scrollIntoView({ block: "nearest" });
}

function drawDay() {
  for (const chart of page.overview) {
    if (chart.heat) drawHeatMap(chart);
    else drawLines(chart, chart.perDay ? state.day : 0);
  }
  drawList();
  choose(state.station);
}

// Gives each chart a title, and a target to be drawn in.
function addCharts(charts, parent, boxTag, titleTag) {
  for (const chart of charts) {
    const box = element(boxTag, parent);
    element(titleTag, box, { textContent: chart.title });
    chart.target = element("div", box);
  }
}

function setUpDays() {
  const choice = byId("day");
  byId("day-choice").hidden = days.length < 2;
  for (const day of days) element("option", choice, { textContent: day });
  choice.onchange = () => {
    state.day = choice.selectedIndex;
    drawDay();
  };
}

addCharts(page.overview, byId("overview"), "section", "h2");
addCharts(page.details, byId("details"), "div", "h3");
setUpList();
setUpMap();
setUpDays();
setUpPlayback();
byId("print")?.addEventListener("click", () => print());
state.station = matching()[0];
drawDay();
