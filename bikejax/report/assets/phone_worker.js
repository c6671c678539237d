// It keeps a copy of a driver's page, so that the page opens with no signal too.
"use strict";

const PAGE = self.registration.scope;
const WAIT_MILLISECONDS = 5000;

async function fetchAndKeep() {
  const reply = await fetch(PAGE, { signal: AbortSignal.timeout?.(WAIT_MILLISECONDS) });
  // A proxy answers with an error of its own while the server is down.
  if (reply.status >= 500) throw new Error(reply.statusText);
  if (reply.ok) await (await caches.open("bikejax")).put(PAGE, reply.clone());
  return reply;
}

self.addEventListener("install", (event) => event.waitUntil(fetchAndKeep()));

self.addEventListener("fetch", (event) => {
  if (event.request.mode !== "navigate" || event.request.url.split(/[?#]/)[0] !== PAGE) return;
  event.respondWith(fetchAndKeep().catch(async () => (await caches.match(PAGE)) ?? Response.error()));
});
