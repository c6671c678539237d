
// The live board: it fetches itself again and again, and sends the dispatcher's pins and bans.

const REFRESH_MILLISECONDS = 3000;
const NO_CONNECTION = "The server does not answer, so this board is not up to date.";

function say(text) {
  byId("refusal").textContent = text;
  byId("refusal").hidden = !text;
}

function listTrucks() {
  const names = Array.from(document.querySelectorAll(".truck"), (card) => card.dataset.truck);
  const select = byId("truck");
  const listed = Array.from(select.options, (option) => option.value);
  if (JSON.stringify(names) === JSON.stringify(listed)) return;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
}

// The form is left alone, so that nothing is lost which the dispatcher is typing.
async function refresh() {
  try {
    const reply = await request("");
    if (!reply.ok) throw new Error(reply.statusText);
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    for (const part of ["header", "main"]) {
      const shown = document.querySelector(part);
      const latest = fresh.querySelector(part);
      if (!shown.isEqualNode(latest)) shown.replaceWith(latest);
    }
    if (byId("refusal").textContent === NO_CONNECTION) say("");
  } catch {
    say(NO_CONNECTION);
  }
  showAge();
  listTrucks();
}

async function wish(kind, truck, station) {
  try {
    const reply = await request("/events", { id: newId(), kind, truck, station_id: station });
    say(reply.ok ? "" : (await reply.json()).error);
    await refresh();
    return reply.ok;
  } catch {
    say("The server did not answer. Look whether that was done, and if not try again.");
    return false;
  }
}

// A station may be typed by its name as well.
function stationTyped() {
  const typed = byId("station").value.trim();
  const options = Array.from(byId("station-ids").options);
  const isNamed = (option) => option.textContent.toLowerCase() === typed.toLowerCase();
  const found = options.find((option) => option.value === typed) ?? options.find(isNamed);
  return found?.value ?? typed;
}

document.addEventListener("click", ({ target }) => {
  if (!target.dataset.wish) return;
  const truck = target.closest("[data-truck]")?.dataset.truck;
  wish(target.dataset.wish, truck, target.closest("[data-station]")?.dataset.station);
});

byId("controls").onsubmit = async (event) => {
  event.preventDefault();
  if (await wish(event.submitter.value, byId("truck").value, stationTyped())) byId("station").value = "";
};

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MILLISECONDS);
}

listTrucks();
setTimeout(keepFresh, REFRESH_MILLISECONDS);
