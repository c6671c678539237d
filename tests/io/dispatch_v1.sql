BEGIN TRANSACTION;
CREATE TABLE events (
        truck TEXT NOT NULL, id TEXT NOT NULL, time TEXT NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
        PRIMARY KEY (truck, id)
    );
INSERT INTO "events" VALUES('A','first','2025-06-30T07:30:00','done','{"id": "first", "kind": "done", "order": "1", "move": 2}');
INSERT INTO "events" VALUES('','ban','2025-06-30T07:30:00','forbid','{"id": "ban", "kind": "forbid", "truck": null, "station_id": "s1"}');
CREATE TABLE forbidden (station_id TEXT PRIMARY KEY);
INSERT INTO "forbidden" VALUES('s1');
CREATE TABLE keys (truck TEXT PRIMARY KEY, key TEXT NOT NULL UNIQUE);
INSERT INTO "keys" VALUES('','synthetic-key-of-the-board');
INSERT INTO "keys" VALUES('A','synthetic-key-of-A');
INSERT INTO "keys" VALUES('B','synthetic-key-of-B');
CREATE TABLE orders (
        id INTEGER PRIMARY KEY AUTOINCREMENT, truck TEXT NOT NULL, station_id TEXT NOT NULL,
        issued TEXT NOT NULL, arrive TEXT NOT NULL, due TEXT NOT NULL,
        leave INTEGER NOT NULL, move INTEGER NOT NULL, leave_electric INTEGER, move_electric INTEGER NOT NULL,
        saving REAL NOT NULL, state TEXT NOT NULL, closed TEXT,
        moved INTEGER, moved_electric INTEGER, stock_after INTEGER
    );
INSERT INTO "orders" VALUES(1,'A','s2','2025-06-30T07:30:00','2025-06-30T07:34:26','2025-06-30T07:45:26',0,-9,NULL,0,6.79276171554789520712e+00,'done','2025-06-30T07:30:00',2,0,7);
INSERT INTO "orders" VALUES(2,'A','s3','2025-06-30T07:30:00','2025-06-30T07:32:13','2025-06-30T07:39:13',0,-5,NULL,0,4.75651780539018442794e+00,'open',NULL,NULL,NULL,NULL);
CREATE TABLE trucks (
        truck TEXT PRIMARY KEY, capacity INTEGER NOT NULL, load INTEGER NOT NULL, ebikes INTEGER NOT NULL,
        listed_start TEXT NOT NULL, listed_load INTEGER NOT NULL, listed_ebikes INTEGER NOT NULL,
        station_id TEXT, metres REAL NOT NULL, lat REAL, lon REAL, placed TEXT,
        heard TEXT, break_until TEXT, pinned TEXT
    );
INSERT INTO "trucks" VALUES('B',20,10,0,'s9',10,0,NULL,0.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "trucks" VALUES('A',20,8,0,'s0',10,0,'s2',0.0,60.01,10.0,'2025-06-30T07:30:00','2025-06-30T07:30:00',NULL,NULL);
CREATE UNIQUE INDEX one_open_order ON orders (truck) WHERE state = 'open';
CREATE INDEX orders_by_closing ON orders (closed);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('orders',2);
COMMIT;
PRAGMA application_id = 1651138936;
PRAGMA user_version = 1;
