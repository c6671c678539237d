// A simulated day, played back on a map: the stocks, the riders who fail, and the trucks. jobs/simulate makes its data.

const PLAYED_MINUTES_A_SECOND = 30;
// A failure shows as a ring, which grows and fades over so many minutes of the day.
const RING_MINUTES = 15;
// A truck is hidden once it has stood for so long with no further stop in sight, as after its shift.
const PARKED_MINUTES = 45;
const TRUCK_SIZE = 20;
// The canvas has so many pixels for each unit of the map, so that it stays sharp when it is stretched.
const SHARPNESS = 2;
const PLAYBACK_STARTS = 7 * 60;
const MINUTES_A_DAY = 24 * 60;

function mixedColour(from, to, share) {
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => Math.round(channel(from, at) + share * (channel(to, at) - channel(from, at))));
  return `rgb(${mixed.join(",")})`;
}

class Playback {
  constructor(data) {
    this.data = data;
    this.days = data.policies.map((policy) => ({
      stock: decode(policy.stock, Uint16Array),
      failedAt: decode(policy.failedAt, Float32Array),
      failedStation: decode(policy.failedStation, Uint32Array),
      failedSide: decode(policy.failedSide, Uint8Array),
      trucks: policy.trucks,
    }));
    this.minute = (PLAYBACK_STARTS - data.opening + MINUTES_A_DAY) % MINUTES_A_DAY;
    this.isPlaying = false;
    this.canvas = Object.assign(byId("playback-map"), { width: SHARPNESS * data.width, height: SHARPNESS * data.height });
    this.pen = this.canvas.getContext("2d");
    this.pen.scale(SHARPNESS, SHARPNESS);
  }

  get day() {
    return this.days[byId("playback-policy").selectedIndex];
  }

  // A terminal has a negative number, and is counted from the end.
  position(place) {
    return [this.data.x.at(place), this.data.y.at(place)];
  }

  stockOf(station) {
    const frame = Math.floor(this.minute / this.data.frameMinutes);
    return this.day.stock[frame * this.data.docks.length + station];
  }

  circle(station, radius) {
    const [x, y] = this.position(station);
    this.pen.beginPath();
    if (x !== null) this.pen.arc(x, y, radius, 0, 2 * Math.PI);
  }

  drawStations() {
    const { colours, docks, radius } = this.data;
    Object.assign(this.pen, { strokeStyle: "#8a8f98", lineWidth: 0.6 });
    docks.forEach((capacity, station) => {
      const fromHalf = (2 * this.stockOf(station)) / Math.max(capacity, 1) - 1;
      // The cube keeps a station pale until it is nearly empty or full.
      this.pen.fillStyle = mixedColour(colours.half, fromHalf < 0 ? colours.empty : colours.full, Math.abs(fromHalf) ** 3);
      this.circle(station, radius);
      this.pen.fill();
      this.pen.stroke();
    });
  }

  // Also returns the renters and the returners who have failed so far.
  drawFailures() {
    const { failedAt, failedStation, failedSide } = this.day;
    const { colours, radius } = this.data;
    const soFar = [0, 0];
    this.pen.lineWidth = 1.5;
    for (let rider = 0; rider < failedAt.length && failedAt[rider] <= this.minute; rider++) {
      soFar[failedSide[rider]] += 1;
      const age = (this.minute - failedAt[rider]) / RING_MINUTES;
      if (age >= 1) continue;
      Object.assign(this.pen, { strokeStyle: failedSide[rider] ? colours.full : colours.empty, globalAlpha: 1 - age });
      this.circle(failedStation[rider], radius * (1.4 + 2 * age));
      this.pen.stroke();
    }
    this.pen.globalAlpha = 1;
    return soFar;
  }

  // Also returns what the truck is doing.
  drawTruck({ legs, colour }) {
    const latest = legs.findLast(([, , leaves]) => leaves <= this.minute);
    if (!latest) return "not out yet";
    const [origin, destination, leaves, arrives, move, loadAfter] = latest;
    if (this.minute > arrives + PARKED_MINUTES) return "parked";
    const isDriving = this.minute < arrives;
    const share = isDriving ? (this.minute - leaves) / (arrives - leaves) : 1;
    const [from, to] = [this.position(origin), this.position(destination)];
    const [x, y] = from.map((start, axis) => start + share * (to[axis] - start));
    const load = isDriving ? loadAfter + move : loadAfter;

    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 2 });
    pen.beginPath();
    pen.moveTo(x, y);
    pen.lineTo(...to);
    pen.stroke();
    pen.fillRect(x - TRUCK_SIZE / 2, y - TRUCK_SIZE / 2, TRUCK_SIZE, TRUCK_SIZE);
    Object.assign(pen, { fillStyle: "#fff", font: "bold 12px system-ui", textAlign: "center", textBaseline: "middle" });
    pen.fillText(load, x, y + 1);

    if (destination < 0) return isDriving ? "driving home" : "home";
    if (isDriving) return `driving to ${nameOf(destination)}`;
    if (move === 0) return `at ${nameOf(destination)}`;
    return `${move > 0 ? "added" : "took"} ${Math.abs(move)} at ${nameOf(destination)}`;
  }

  draw() {
    const { data } = this;
    this.pen.clearRect(0, 0, data.width, data.height);
    this.drawStations();
    const [noBike, noDock] = this.drawFailures().map((count) => count.toLocaleString("en"));
    const list = byId("playback-trucks");
    list.replaceChildren();
    for (const truck of this.day.trucks) {
      const line = element("li", list, { textContent: `Truck ${truck.name}: ${this.drawTruck(truck)}` });
      line.style.borderColor = truck.colour;
    }
    byId("playback-clock").textContent = clock(Math.floor(data.opening + this.minute) / 60);
    byId("playback-count").textContent = `So far ${noBike} found no bike, and ${noDock} no dock.`;
    byId("playback-time").value = this.minute;
  }

  setPlaying(isPlaying) {
    this.isPlaying = isPlaying;
    byId("playback-play").textContent = isPlaying ? "Pause" : "Play";
    cancelAnimationFrame(this.nextFrame);
    if (!isPlaying) return;
    if (this.minute >= this.data.minutes) this.minute = 0;
    let last = null;
    const advance = (now) => {
      const seconds = (now - (last ?? now)) / 1000;
      last = now;
      this.minute = Math.min(this.minute + seconds * PLAYED_MINUTES_A_SECOND, this.data.minutes);
      this.draw();
      if (this.minute < this.data.minutes) this.nextFrame = requestAnimationFrame(advance);
      else this.setPlaying(false);
    };
    this.nextFrame = requestAnimationFrame(advance);
  }
}

function setUpPlayback() {
  if (!page.playback) return;
  const choice = byId("playback-policy");
  for (const { name } of page.playback.policies) element("option", choice, { textContent: name });
  const playback = new Playback(page.playback);
  const slider = Object.assign(byId("playback-time"), { max: page.playback.minutes });
  slider.oninput = () => {
    playback.minute = Number(slider.value);
    playback.draw();
  };
  choice.onchange = () => playback.draw();
  byId("playback-play").onclick = () => playback.setPlaying(!playback.isPlaying);
  playback.draw();
}
