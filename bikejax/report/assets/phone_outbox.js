
// What the phone keeps: the server's last word, and the events that the server has not acknowledged yet.

const STORE = `bikejax-${ADDRESS}`;
const DAY_SECONDS = 86400;
// With these, the server has understood an event and will never take it. After any other failure it is sent again.
const REFUSALS = [400, 409, 413];

// It is read afresh each time, as the page may be open twice. With no storage, it lasts as long as the page.
let unstored = { told: null, outbox: [], replaced: null };
let hasStorage = true;

function kept() {
  try {
    return (hasStorage && JSON.parse(localStorage.getItem(STORE))) || unstored;
  } catch {
    return unstored;
  }
}

function keep(changes) {
  unstored = { ...kept(), ...changes };
  try {
    localStorage.setItem(STORE, JSON.stringify(unstored));
  } catch {
    hasStorage = false;
  }
}

// `loadAfter` is what the truck has once the server takes the event.
function addToOutbox(event, loadAfter) {
  const entry = { event: { id: newId(), ...event }, at: Date.now(), loadAfter };
  keep({ outbox: [...kept().outbox, entry], replaced: null });
}

// They go in order, and each reply has the next order. Returns why any was refused.
async function sendOutbox() {
  let refusal = "";
  while (kept().outbox.length) {
    const [{ event, at }] = kept().outbox;
    const age = Math.min(Math.max((Date.now() - at) / 1000, 0), DAY_SECONDS);
    const reply = await request("/events", { ...event, age: Math.floor(age) });
    const body = await reply.json();
    // A 404 is also the answer to a link that is no longer valid. That must not empty the outbox.
    const isRefused = REFUSALS.includes(reply.status) || (reply.status === 404 && (await request("/order")).ok);
    if (!reply.ok && !isRefused) throw new Error(body.error);
    if (isRefused) refusal = `That was not saved. ${body.error}`;
    const outbox = kept().outbox.filter((entry) => entry.event.id !== event.id);
    keep(reply.ok ? { outbox, told: body } : { outbox });
  }
  return refusal;
}

// The driver may be at the old stop already, so an order that the server takes back is remembered.
async function fetchOrder() {
  const reply = await request("/order");
  const told = await reply.json();
  if (!reply.ok) throw new Error(told.error);
  const { told: before, outbox } = kept();
  // An event that was added meanwhile brings a later word than this.
  if (outbox.length) return;
  const isReplaced = before?.order && before.order !== told.order && before.station_id !== told.station_id;
  keep(isReplaced ? { told, replaced: before } : { told });
}
