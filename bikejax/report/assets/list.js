// The list of stations, which can be searched and sorted.

const listedColumns = page.columns.filter(({ key }) => ["station_id", "name", ...page.leading].includes(key));
const collator = new Intl.Collator(undefined, { numeric: true });

// In lower case and with no accents.
function fold(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

const searchable = allStations.map((station) => fold(nameOf(station)));

// Stations with no value come last, whichever way the list is sorted.
function compareStations(first, second) {
  const a = valueOf(state.sortBy, first);
  const b = valueOf(state.sortBy, second);
  if (a === null || b === null) return Number(a === null) - Number(b === null);
  const ascending = columns[state.sortBy].numeric ? a - b : collator.compare(a, b);
  return state.descending ? -ascending : ascending;
}

// The stations that have every word of the search, in the list's order.
function matching() {
  const words = fold(byId("search").value).split(/\s+/);
  const found = allStations.filter((station) => words.every((word) => searchable[station].includes(word)));
  return found.sort(compareStations);
}

function setHidden(key, hidden) {
  for (const box of byId("stations").querySelectorAll(`[data-key="${key}"]`)) box.hidden = hidden;
}

// No column is ever cut off: the least important give way, and show with the chosen station.
function fitList() {
  const leastImportantFirst = page.leading.slice(1).reverse();
  if (columns.name) leastImportantFirst.unshift("station_id");
  for (const key of leastImportantFirst) setHidden(key, false);
  for (const key of leastImportantFirst) {
    const isTooWide = byId("stations").offsetWidth > byId("list").clientWidth;
    if (isTooWide) setHidden(key, true);
  }
}

function addCell(tag, row, column) {
  const box = element(tag, row, { className: column.numeric ? "number" : "" });
  box.dataset.key = column.key;
  return box;
}

function addRow(body, station) {
  const row = element("tr", body, { tabIndex: 0 });
  row.dataset.station = station;
  row.onclick = () => pick(station);
  row.onkeydown = (event) => {
    if (event.key === "Enter") pick(station);
  };
  for (const column of listedColumns) addCell("td", row, column).textContent = cell(column, station);
}

function markChosenRow() {
  for (const row of byId("stations").tBodies[0].rows) {
    row.classList.toggle("chosen", Number(row.dataset.station) === state.station);
  }
}

function sortOrderOf(column) {
  if (column.key !== state.sortBy) return "none";
  return state.descending ? "descending" : "ascending";
}

function drawList() {
  const found = matching();
  const shown = found.slice(0, state.shown);
  const body = byId("stations").tBodies[0];
  body.replaceChildren();
  for (const station of shown) addRow(body, station);
  markChosenRow();
  for (const column of listedColumns) column.header.ariaSort = sortOrderOf(column);
  byId("count").textContent = `Showing ${shown.length} of ${found.length} stations.`;
  byId("more").hidden = shown.length === found.length;
  fitList();
}

// Numbers start with the largest, and a second click turns the order round.
function sortBy(column) {
  state.descending = state.sortBy === column.key ? !state.descending : column.numeric;
  state.sortBy = column.key;
  drawList();
}

function setUpList() {
  const headerRow = element("tr", byId("stations").tHead);
  for (const column of listedColumns) {
    column.header = addCell("th", headerRow, column);
    element("button", column.header, { type: "button", textContent: column.heading, onclick: () => sortBy(column) });
  }
  byId("search").oninput = drawList;
  byId("more").onclick = () => {
    state.shown += PAGE_SIZE;
    drawList();
  };
  addEventListener("resize", fitList);
}
