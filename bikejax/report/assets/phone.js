
// The driver's page: the next stop, and the buttons that answer it.

const POLL_MILLISECONDS = 5000;
const POSITION_MILLISECONDS = 60000;
const BREAK = { usual: 30, step: 5, longest: 240 };

// Why the server could not be reached, and why it refused an event.
let failure = "";
let refusal = "";

function moveText(move) {
  if (move === 0) return "moved none";
  return move > 0 ? `added ${move}` : `took ${-move}`;
}

// The server's last word, with the events in it that are still on the phone.
function current() {
  const { told, outbox } = kept();
  const endsOrder = ({ event }) => event.order === told?.order || (event.kind === "break" && event.minutes > 0);
  const lastBreak = outbox.findLast(({ event }) => event.kind === "break");
  return {
    ...told,
    ...outbox.at(-1)?.loadAfter,
    on_break: lastBreak ? lastBreak.event.minutes > 0 : told?.on_break,
    isAnswered: outbox.some(endsOrder),
    unsent: outbox.length,
  };
}

function setText(id, text) {
  byId(id).textContent = text ?? "";
  byId(id).hidden = !text;
}

function showConnection(unsent) {
  const saved = unsent === 1 ? "1 answer is" : `${unsent} answers are`;
  setText("connection", failure && (unsent ? `${failure} ${saved} saved on this phone.` : failure));
}

function showStop(now) {
  const hasStop = Boolean(now.order) && !now.isAnswered;
  setText("time", hasStop ? now.time : "");
  setText("place", hasStop ? now.place : "");
  setText("headline", now.isAnswered ? "Saved" : now.headline);
  const whenAnswered = failure ? "The next stop comes when there is a signal." : "The next stop is on its way.";
  setText("detail", now.isAnswered ? whenAnswered : now.detail);
  byId("navigate").hidden = now.isAnswered || now.lat === null;
  byId("navigate").href = `https://www.google.com/maps/dir/?api=1&destination=${now.lat},${now.lon}`;
  setText("done", hasStop ? `Done: ${movesText(now)}` : "");
  byId("different").disabled = !hasStop;
  byId("skip").disabled = !hasStop;
}

function movesText(order) {
  if (order.leave_electric === null) return moveText(order.move);
  return `${moveText(order.move - order.move_electric)} classic, ${moveText(order.move_electric)} electric`;
}

function show() {
  const now = current();
  showConnection(now.unsent);
  setText("message", refusal || now.warning);
  byId("others").hidden = !kept().told;
  if (!kept().told) return;
  const ebikes = now.ebikes ? ` (${now.ebikes} electric)` : "";
  setText("load", `On the truck: ${now.load} of ${now.capacity}${ebikes}`);
  showStop(now);
  byId("break").textContent = now.on_break ? "End the break" : "Break";
  const { replaced } = kept();
  byId("replaced").hidden = !replaced;
  if (replaced) byId("replaced").querySelector("p").textContent = `Your stop has changed. It was ${replaced.place}.`;
}

// Only one runs at a time, so that events arrive in order.
let syncing = Promise.resolve();

function sync() {
  syncing = syncing.then(async () => {
    try {
      if (kept().outbox.length) refusal = await sendOutbox();
      await fetchOrder();
      failure = "";
    } catch (error) {
      failure = error.name === "Error" && error.message ? error.message : "No connection.";
    }
    show();
  });
  return syncing;
}

function send(event, loadAfter = {}) {
  const { load, ebikes } = { ...current(), ...loadAfter };
  addToOutbox(event, { load, ebikes });
  refusal = "";
  show();
  sync();
}

function sendDone(order, move, moveElectric) {
  const { load, ebikes, capacity } = current();
  const loadAfter = load - move;
  if (loadAfter < 0 || loadAfter > capacity) {
    refusal = `With ${load} on the truck, that cannot be. Give a different count, or correct the load.`;
    show();
    return;
  }
  const event = { kind: "done", order: order.order, move };
  if (order.leave_electric !== null) event.move_electric = moveElectric;
  send(event, { load: loadAfter, ebikes: Math.min(Math.max(ebikes - moveElectric, 0), loadAfter) });
}

// Each counter has a label, a value, its limits, and perhaps a step and a way to show it.
function ask(title, counters, answered) {
  const dialog = byId("question");
  dialog.querySelector("h2").textContent = title;
  const values = counters.map((counter) => counter.value);
  ["first", "second"].forEach((id, index) => {
    const box = byId(id);
    box.hidden = index >= counters.length;
    if (box.hidden) return;
    const { label, lowest, highest, step = 1, sign = 1, text = String } = counters[index];
    box.querySelector("span").textContent = label;
    const update = (change) => {
      values[index] = Math.min(Math.max(values[index] + change, lowest), highest);
      box.querySelector("output").textContent = text(values[index]);
    };
    for (const button of box.querySelectorAll("button")) {
      button.onclick = () => update(sign * step * Number(button.dataset.step));
    }
    update(0);
  });
  byId("confirm").onclick = () => {
    dialog.close();
    answered(...values);
  };
  dialog.showModal();
}

// The plus is for more of what the order asks: more taken, or more added.
function moveCounter(label, move, lowest, highest) {
  return { label, value: move, lowest, highest, sign: move < 0 ? -1 : 1, text: moveText };
}

function askForCount(order) {
  const { load, ebikes, capacity } = current();
  const title = `What did you do at ${order.place}?`;
  if (order.leave_electric === null) {
    ask(title, [moveCounter("Bikes", order.move, load - capacity, load)], (move) => sendDone(order, move, 0));
    return;
  }
  const counters = [
    moveCounter("Classic bikes", order.move - order.move_electric, -capacity, load - ebikes),
    moveCounter("E-bikes", order.move_electric, -capacity, ebikes),
  ];
  ask(title, counters, (classic, electric) => sendDone(order, classic + electric, electric));
}

function askForLoad() {
  const { load, ebikes, capacity, has_types: hasTypes } = current();
  const counters = [{ label: "Bikes in all", value: load, lowest: 0, highest: capacity }];
  if (hasTypes) counters.push({ label: "E-bikes among them", value: ebikes, lowest: 0, highest: capacity });
  ask("What is on the truck?", counters, (total, electric = ebikes) => {
    const counted = { load: total, ebikes: Math.min(electric, total) };
    send({ kind: "load", ...counted }, counted);
  });
}

function askForBreak() {
  const minutes = { label: "Minutes", value: BREAK.usual, lowest: BREAK.step, highest: BREAK.longest, step: BREAK.step };
  ask("How long is the break?", [minutes], (length) => send({ kind: "break", minutes: length }));
}

// The next order may come between the two taps of a double tap, and the second must not answer that.
function onSingleTap(id, action) {
  byId(id).onclick = (event) => event.detail > 1 || action(current());
}

// A position that cannot be sent is of no use later, so it does not go into the outbox.
function sharePosition() {
  if (!byId("share").checked) return;
  const sendPosition = ({ coords }) => {
    const event = { id: newId(), kind: "position", lat: coords.latitude, lon: coords.longitude };
    request("/events", event).catch(() => {});
  };
  navigator.geolocation.getCurrentPosition(sendPosition, (error) => {
    if (error.code === error.PERMISSION_DENIED) byId("share").checked = false;
  });
}

async function keepInSync() {
  if (!document.hidden || kept().outbox.length) await sync();
  setTimeout(keepInSync, POLL_MILLISECONDS);
}

onSingleTap("done", (order) => sendDone(order, order.move, order.move_electric));
onSingleTap("skip", (order) => send({ kind: "skipped", order: order.order }));
byId("different").onclick = () => askForCount(current());
byId("done-earlier").onclick = () => askForCount(kept().replaced);
byId("break").onclick = () => (current().on_break ? send({ kind: "break", minutes: 0 }) : askForBreak());
byId("correct").onclick = askForLoad;
byId("cancel").onclick = () => byId("question").close();
byId("share").onchange = sharePosition;
// Browsers give a position, and keep a page for use offline, only over TLS or on this computer.
byId("sharing").hidden = !isSecureContext;
navigator.serviceWorker?.register(`${ADDRESS}/worker.js`, { scope: ADDRESS }).catch(() => {});
addEventListener("online", sync);
document.addEventListener("visibilitychange", () => document.hidden || sync());
setInterval(sharePosition, POSITION_MILLISECONDS);
show();
keepInSync();
