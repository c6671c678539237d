// Requests to the server that a page came from. The page's own address holds its key.
"use strict";

const ADDRESS = location.pathname.replace(/\/$/, "");
const TIMEOUT_MILLISECONDS = 15000;
const byId = (id) => document.getElementById(id);

// It needs no secure connection, as crypto.randomUUID does.
function newId() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

// With a body, it is a POST. A request that hangs is given up, as a weak signal may never fail by itself.
function request(path, body) {
  const options = { cache: "no-store", signal: AbortSignal.timeout?.(TIMEOUT_MILLISECONDS) };
  if (body) {
    Object.assign(options, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
  }
  return fetch(ADDRESS + path, options);
}
