"""A synthetic GBFS feed on the loopback address, whose faults a test decides."""

import contextlib
import datetime
import http.server
import json
import threading
import time
import zoneinfo

import numpy as np
import polars as pl

ZONE = "Europe/Oslo"
FIRST_POLL = datetime.datetime(2025, 6, 30, 7, 0, tzinfo=zoneinfo.ZoneInfo(ZONE))
STALL_SECONDS = 0.3


class Feed:
    """Set `bikes`, `time`, `ttl` and `fault`, and the next status follows them. `asked` counts the requests by name."""

    def __init__(self, stations):
        self.stations = stations
        self.bikes = stations["capacity"].to_numpy() // 2
        self.time = FIRST_POLL
        self.ttl = 0
        self.fault = None
        self.retry_after = None
        # If it is set, all bikes are of this type, which `vehicle_types` describes.
        self.ebike_model = None
        self.asked = {}
        self.url = None

    def drift(self, rng, minutes=1):
        self.time += datetime.timedelta(minutes=minutes)
        self.bikes = np.clip(self.bikes + rng.integers(-1, 2, len(self.bikes)), 0, self.stations["capacity"].to_numpy())

    def document(self, name):
        if name == "station_status":
            bikes = pl.Series(self.bikes)
            rows = self.stations.select(
                "station_id", num_bikes_available=bikes, num_docks_available=pl.col("capacity") - bikes
            )
            if self.ebike_model:
                counts = pl.struct(vehicle_type_id=pl.lit(self.ebike_model), count="num_bikes_available")
                rows = rows.with_columns(vehicle_types_available=pl.concat_list(counts))
            data = {"stations": [] if self.fault == "empty" else rows.to_dicts()}
        elif name == "station_information":
            data = {"stations": self.stations.to_dicts()}
        elif name == "system_information":
            data = {"timezone": ZONE}
        elif name == "vehicle_types":
            data = {"vehicle_types": [{"vehicle_type_id": self.ebike_model, "propulsion_type": "electric_assist"}]}
        else:
            names = ("station_status", "station_information", "system_information", "vehicle_types")
            data = {"en": {"feeds": [{"name": name, "url": f"{name}.json"} for name in names]}}
        return json.dumps({"last_updated": int(self.time.timestamp()), "ttl": self.ttl, "data": data}).encode()


@contextlib.contextmanager
def serving(stations):
    feed = Feed(stations)

    class Handler(QuietHandler):
        def do_GET(self):
            name = self.path.partition("?")[0].strip("/").removesuffix(".json")
            feed.asked[name] = feed.asked.get(name, 0) + 1
            fault = feed.fault
            content = feed.document(name)
            if fault == "stall":
                time.sleep(STALL_SECONDS)
                return
            self.send_response(503 if fault == "down" else 200)
            if feed.retry_after:
                self.send_header("Retry-After", str(feed.retry_after))
            self.end_headers()
            self.wfile.write(content[:60] if fault == "cut" else content)

    with served(Handler) as address:
        feed.url = f"{address}/gbfs.json"
        yield feed


class QuietHandler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextlib.contextmanager
def served(handler):
    """Gives the address of a server on the loopback, which answers by that class."""
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
