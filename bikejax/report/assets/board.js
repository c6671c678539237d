// The age of the orders. It is worked out here, so that it goes on growing even if bikejax has stopped.
"use strict";

const TICK_MILLISECONDS = 1000;

function inWords(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return "under a minute";
  if (minutes === 1) return "1 minute";
  if (minutes < 120) return `${minutes} minutes`;
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? `${hours} hours` : `${Math.floor(hours / 24)} days`;
}

function showAge() {
  const label = document.getElementById("age");
  const seconds = Date.now() / 1000 - Number(label.dataset.taken);
  const isOld = seconds > Number(label.dataset.oldAfter);
  label.className = isOld ? "warning old" : "quiet";
  label.textContent = `These orders are ${inWords(seconds)} old.`;
  if (isOld) label.textContent += " Check the feed, and that bikejax is running, before you act on them.";
}

showAge();
setInterval(showAge, TICK_MILLISECONDS);
