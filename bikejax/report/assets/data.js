// The page that layout.py describes, and what the reader has chosen on it. html.py joins the scripts into one.
//
// Text from the data reaches the document only through textContent. It reaches Plotly, which reads a subset of HTML,
// only through escapeLabel.
"use strict";

const INK = "#1c2430";
// The list grows by this many rows at a time, so that a large city opens at once.
const PAGE_SIZE = 200;
// These columns show a plus sign before a positive number.
const SIGNED_COLUMNS = ["move", "move_electric", "change"];

const byId = (id) => document.getElementById(id);

const page = JSON.parse(byId("data").textContent);
const columns = Object.fromEntries(page.columns.map((column) => [column.key, column]));
const stationCount = page.lat.length;
const allStations = [...Array(stationCount).keys()];
const days = columns.day ? [...new Set(columns.day.values)] : [];

const state = {
  day: 0,
  station: 0,
  sortBy: page.sortBy,
  descending: columns[page.sortBy].numeric,
  shown: PAGE_SIZE,
};

// The tables have all the stations for the first kind of day, and then all for the next.
function rowOf(station) {
  return state.day * stationCount + station;
}

// Null where the page has no such column, or the station no value.
function valueOf(key, station) {
  return columns[key]?.values[rowOf(station)] ?? null;
}

function nameOf(station) {
  const id = valueOf("station_id", station);
  const name = valueOf("name", station);
  if (name && name !== id) return `${name} (${id})`;
  return `Station ${id}`;
}

// A value as the list shows it.
function cell(column, station) {
  const value = valueOf(column.key, station);
  if (value === null) return "";
  if (!column.numeric) return value;
  const sign = value > 0 && SIGNED_COLUMNS.includes(column.key) ? "+" : "";
  const withoutMinusZero = value.toFixed(column.digits).replace(/^-(?=[0.]*$)/, "");
  return sign + withoutMinusZero;
}

function escapeLabel(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

// Adds a new element to the parent, and returns it.
function element(tag, parent, properties = {}) {
  const child = Object.assign(document.createElement(tag), properties);
  return parent.appendChild(child);
}
