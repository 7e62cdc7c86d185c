-- Tables live in the schema `stored` and are internal. The views in `main` are for analysts.
CREATE SCHEMA stored;

CREATE TABLE stored.loads (
    id INTEGER NOT NULL, file VARCHAR NOT NULL, sha256 VARCHAR NOT NULL, options VARCHAR NOT NULL,
    stated_time VARCHAR NOT NULL, layout VARCHAR NOT NULL, loaded_at TIMESTAMP NOT NULL, rows_read BIGINT NOT NULL,
    accepted BIGINT NOT NULL, unchanged BIGINT NOT NULL, set_aside BIGINT NOT NULL, ignored VARCHAR NOT NULL,
    notes VARCHAR NOT NULL
);
CREATE TABLE stored.unread_rows (load INTEGER NOT NULL, "row" BIGINT, reason VARCHAR, detail VARCHAR);

-- A block is one load's rows of one table, for one underlying or currency, on one date.
CREATE TABLE stored.blocks (
    id BIGINT NOT NULL, load INTEGER NOT NULL, kind VARCHAR NOT NULL, subject VARCHAR NOT NULL, date DATE NOT NULL,
    known_at TIMESTAMP NOT NULL, digest BIGINT NOT NULL, "rows" INTEGER NOT NULL, currency VARCHAR NOT NULL
);
CREATE TABLE stored.fx_vols (
    block BIGINT NOT NULL, "row" INTEGER, tenor VARCHAR, quote VARCHAR, vol DOUBLE, bid DOUBLE, ask DOUBLE
);
CREATE TABLE stored.options (
    block BIGINT NOT NULL, "row" INTEGER, root VARCHAR, expiry DATE, settlement VARCHAR, strike DOUBLE, type VARCHAR,
    price DOUBLE, bid DOUBLE, ask DOUBLE, vol DOUBLE, currency VARCHAR, style VARCHAR, volume DOUBLE, last_trade DATE
);
CREATE TABLE stored.spots (block BIGINT NOT NULL, "row" INTEGER, spot DOUBLE);
CREATE TABLE stored.forwards (block BIGINT NOT NULL, "row" INTEGER, tenor VARCHAR, points DOUBLE, forward DOUBLE);
CREATE TABLE stored.rates (block BIGINT NOT NULL, "row" INTEGER, tenor VARCHAR, rate DOUBLE);
CREATE TABLE stored.splits (block BIGINT NOT NULL, "row" INTEGER, ratio DOUBLE);

-- `key` is a hash of everything that one underlying's calibration on one date depends on.
CREATE TABLE stored.calibrations (
    key BIGINT NOT NULL, underlying VARCHAR NOT NULL, date DATE NOT NULL, calibrated_at TIMESTAMP NOT NULL,
    "rows" INTEGER NOT NULL, set_aside INTEGER NOT NULL, suspect INTEGER NOT NULL
);
-- Keys are scattered, so slices repeat their underlying: DuckDB can then skip all the others' row groups.
CREATE TABLE stored.slices (
    key BIGINT NOT NULL, underlying VARCHAR NOT NULL,
    contract BIGINT, tenor VARCHAR, expiry DATE, years DOUBLE, forward DOUBLE, discount DOUBLE,
    forward_source VARCHAR, american BOOLEAN, a DOUBLE, b DOUBLE, rho DOUBLE, m DOUBLE, s DOUBLE, beta DOUBLE,
    alpha DOUBLE, psi DOUBLE, status VARCHAR, quotes INTEGER, rmse DOUBLE, relative_error DOUBLE, strangle_miss DOUBLE
);
CREATE TABLE stored.rejections (key BIGINT NOT NULL, block BIGINT NOT NULL, "row" INTEGER, reason VARCHAR);

CREATE TABLE stored.runs (
    run_id VARCHAR NOT NULL, as_of DATE NOT NULL, known_at TIMESTAMP NOT NULL, published_at TIMESTAMP NOT NULL,
    flow_run_id VARCHAR, underlyings INTEGER NOT NULL, scenarios INTEGER NOT NULL, manifest_sha256 VARCHAR NOT NULL
);
-- A run is asked for again when its inputs and settings recur. The last request decides which run is `latest`.
CREATE TABLE stored.requests (number BIGINT NOT NULL, run_id VARCHAR NOT NULL, flow_run_id VARCHAR);

CREATE VIEW stored.sources AS
SELECT blocks.id AS block, date, subject, known_at, file FROM stored.blocks JOIN stored.loads ON loads.id = load;

CREATE VIEW loads AS
SELECT file, sha256, layout, loaded_at, rows_read, accepted, unchanged, set_aside, ignored, notes FROM stored.loads;
CREATE VIEW fx_vols AS
SELECT date, subject AS pair, tenor, quote, vol, bid, ask, known_at, file, "row"
FROM stored.fx_vols JOIN stored.sources USING (block);
CREATE VIEW options AS
SELECT date, subject AS underlying, quotes.* EXCLUDE (block, "row"), known_at, file, "row"
FROM stored.options AS quotes JOIN stored.sources USING (block);
CREATE VIEW spots AS
SELECT date, subject AS underlying, spot, known_at, file, "row" FROM stored.spots JOIN stored.sources USING (block);
CREATE VIEW forwards AS
SELECT date, subject AS underlying, tenor, points, forward, known_at, file, "row"
FROM stored.forwards JOIN stored.sources USING (block);
CREATE VIEW rates AS
SELECT date, subject AS currency, tenor, rate, known_at, file, "row" FROM stored.rates JOIN stored.sources USING (block);
CREATE VIEW splits AS
SELECT date, subject AS underlying, ratio, known_at, file, "row" FROM stored.splits JOIN stored.sources USING (block);

CREATE VIEW stored.newest_calibrations AS
SELECT * FROM stored.calibrations
QUALIFY row_number() OVER (PARTITION BY underlying, date ORDER BY calibrated_at DESC, key) = 1;
CREATE VIEW calibrations AS
SELECT date, slices.* EXCLUDE (key, contract), calibrated_at
FROM stored.newest_calibrations JOIN stored.slices AS slices USING (key);
CREATE VIEW set_aside AS
SELECT file, "row", reason, detail, NULL::DATE AS date, NULL::VARCHAR AS underlying
FROM stored.unread_rows JOIN stored.loads ON id = load
UNION ALL
SELECT file, "row", reason, NULL, sources.date, underlying
FROM stored.newest_calibrations JOIN stored.rejections USING (key) JOIN stored.sources AS sources USING (block);
CREATE VIEW runs AS SELECT * FROM stored.runs;

-- One table of every published set: FROM set_table('ivp-store', 'surfaces').
CREATE MACRO set_table(store, name) AS TABLE
SELECT parse_filename(parse_dirpath(filename)) AS run_id, * EXCLUDE (filename)
FROM read_parquet(store || '/sets/*/' || name || '.parquet', filename = true, hive_partitioning = false)
WHERE parse_filename(parse_dirpath(filename)) IN (SELECT run_id FROM stored.runs);
