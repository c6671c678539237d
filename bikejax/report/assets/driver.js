// The next stop at the top, and ticks that are kept in the browser.
"use strict";

const KEY = `bikejax-${document.body.dataset.key}`;
const byId = (id) => document.getElementById(id);
const calls = [...document.querySelectorAll("li")];
const boxes = calls.map((call) => call.querySelector("input"));

// Some viewers of a saved file have no storage. The ticks then go into the address, which a reload keeps too.
function store(ticks) {
  try {
    localStorage.setItem(KEY, ticks);
  } catch {
    location.replace(`#${KEY}=${ticks}`);
  }
}

function stored() {
  const [key, ticks] = location.hash.slice(1).split("=");
  if (key === KEY) return ticks;
  try {
    return localStorage.getItem(KEY) ?? "";
  } catch {
    return "";
  }
}

function firstOpen() {
  return boxes.findIndex((box) => !box.checked);
}

function showNext() {
  const next = firstOpen();
  const stops = calls.length - 2;
  byId("done").hidden = next < 0;
  if (next < 0) {
    byId("progress").textContent = "";
    byId("card").textContent = "The route is done.";
    return;
  }
  const isStop = next > 0 && next <= stops;
  byId("progress").textContent = isStop ? `Next: stop ${next} of ${stops}` : "Next";
  byId("card").replaceChildren(calls[next].querySelector(".call").cloneNode(true));
}

function changed() {
  store(boxes.map((box) => Number(box.checked)).join(""));
  showNext();
}

const ticks = stored();
boxes.forEach((box, index) => {
  box.checked = ticks[index] === "1";
  box.onchange = changed;
});
byId("done").onclick = () => {
  boxes[firstOpen()].checked = true;
  changed();
};
byId("next").hidden = false;
showNext();
