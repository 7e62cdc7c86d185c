-- Withdrawals, approvals, users and archived software. What format 1 stored has no user and no software.
ALTER TABLE stored.loads ADD COLUMN loaded_by VARCHAR;
ALTER TABLE stored.runs ADD COLUMN published_by VARCHAR;
ALTER TABLE stored.runs ADD COLUMN software_sha256 VARCHAR;
-- The format that the run's own software reads.
ALTER TABLE stored.runs ADD COLUMN store_format INTEGER DEFAULT 1;

-- ln K/F of the outermost quotes that a slice's fit used.
ALTER TABLE stored.slices ADD COLUMN lowest_k DOUBLE;
ALTER TABLE stored.slices ADD COLUMN highest_k DOUBLE;

-- Loads, withdrawals and premature blocks take their numbers from one sequence. A run notes the last number when it
-- starts, so nothing that is entered later can change what it saw.
CREATE TABLE stored.withdrawals (
    number INTEGER NOT NULL, load INTEGER NOT NULL, withdrawn_at TIMESTAMP NOT NULL, withdrawn_by VARCHAR NOT NULL,
    reason VARCHAR NOT NULL
);
-- A load that repeats a stored block does not store it again. It vouches for it, should the first load be withdrawn.
CREATE TABLE stored.repeats (load INTEGER NOT NULL, block BIGINT NOT NULL, known_at TIMESTAMP NOT NULL);

-- Format 1 took in rows that are dated after they became known. No time zone is more than 14 hours ahead of UTC.
CREATE TABLE stored.premature_blocks (number INTEGER NOT NULL, block BIGINT NOT NULL);
INSERT INTO stored.premature_blocks
SELECT (SELECT max(id) + 1 FROM stored.loads), id FROM stored.blocks
WHERE kind <> 'splits' AND date > (known_at + INTERVAL 14 HOUR)::DATE;

-- `action` is approved or revoked, and a run's last row decides.
CREATE TABLE stored.approvals (
    number BIGINT NOT NULL, run_id VARCHAR NOT NULL, action VARCHAR NOT NULL, decided_at TIMESTAMP NOT NULL,
    decided_by VARCHAR NOT NULL, scheduled BOOLEAN NOT NULL, reason VARCHAR NOT NULL
);

-- The blocks that stand at a time of knowledge and a number of the sequence. A withdrawal counts from its own time,
-- unless the load stated its time of knowledge: that statement is then taken back with it.
CREATE MACRO stored.standing_blocks(known_by, last_number) AS TABLE
WITH withdrawn AS (
    SELECT load FROM stored.withdrawals JOIN stored.loads ON id = load
    WHERE number <= last_number AND (withdrawn_at <= known_by OR stated_time <> '')
), vouched AS (
    SELECT blocks.* REPLACE (repeats.load AS load, repeats.known_at AS known_at)
    FROM stored.blocks AS blocks JOIN stored.repeats AS repeats ON block = id
    WHERE blocks.load IN (FROM withdrawn) AND repeats.load NOT IN (FROM withdrawn) AND repeats.load <= last_number
    QUALIFY row_number() OVER (PARTITION BY id ORDER BY repeats.known_at, repeats.load) = 1
)
FROM (FROM stored.blocks WHERE load <= last_number AND load NOT IN (FROM withdrawn) UNION ALL FROM vouched)
WHERE known_at <= known_by AND id NOT IN (SELECT block FROM stored.premature_blocks WHERE number <= last_number);

CREATE VIEW stored.current_blocks AS FROM stored.standing_blocks('infinity'::TIMESTAMP, 'infinity'::DOUBLE);

CREATE OR REPLACE VIEW stored.sources AS
SELECT blocks.id AS block, blocks.date, blocks.subject, coalesce(standing.known_at, blocks.known_at) AS known_at, file,
    withdrawn_at
FROM stored.blocks AS blocks
LEFT JOIN stored.current_blocks AS standing ON standing.id = blocks.id
JOIN stored.loads AS loads ON loads.id = coalesce(standing.load, blocks.load)
LEFT JOIN stored.withdrawals AS withdrawals ON withdrawals.load = loads.id;

CREATE OR REPLACE VIEW loads AS
SELECT file, sha256, layout, loaded_at, rows_read, accepted, unchanged, set_aside, ignored, notes, id, loaded_by,
    withdrawn_at, withdrawn_by, reason AS withdrawal_reason
FROM stored.loads LEFT JOIN stored.withdrawals ON load = id ORDER BY id;
CREATE VIEW withdrawals AS
SELECT load, file, sha256, withdrawn_at, withdrawn_by, reason
FROM stored.withdrawals JOIN stored.loads ON id = load ORDER BY number;

CREATE OR REPLACE VIEW fx_vols AS
SELECT date, subject AS pair, tenor, quote, vol, bid, ask, known_at, file, "row", withdrawn_at
FROM stored.fx_vols JOIN stored.sources USING (block);
CREATE OR REPLACE VIEW options AS
SELECT date, subject AS underlying, quotes.* EXCLUDE (block, "row"), known_at, file, "row", withdrawn_at
FROM stored.options AS quotes JOIN stored.sources USING (block);
CREATE OR REPLACE VIEW spots AS
SELECT date, subject AS underlying, spot, known_at, file, "row", withdrawn_at
FROM stored.spots JOIN stored.sources USING (block);
CREATE OR REPLACE VIEW forwards AS
SELECT date, subject AS underlying, tenor, points, forward, known_at, file, "row", withdrawn_at
FROM stored.forwards JOIN stored.sources USING (block);
CREATE OR REPLACE VIEW rates AS
SELECT date, subject AS currency, tenor, rate, known_at, file, "row", withdrawn_at
FROM stored.rates JOIN stored.sources USING (block);
CREATE OR REPLACE VIEW splits AS
SELECT date, subject AS underlying, ratio, known_at, file, "row", withdrawn_at
FROM stored.splits JOIN stored.sources USING (block);

CREATE OR REPLACE VIEW calibrations AS
SELECT date, underlying, tenor, expiry, years, forward, discount, forward_source, american, a, b, rho, m, s, beta,
    alpha, psi, status, quotes, rmse, relative_error, strangle_miss, calibrated_at, lowest_k, highest_k
FROM (SELECT key, date, calibrated_at FROM stored.newest_calibrations) JOIN stored.slices USING (key);
CREATE OR REPLACE VIEW set_aside AS
SELECT file, "row", reason, detail, NULL::DATE AS date, NULL::VARCHAR AS underlying
FROM stored.unread_rows JOIN stored.loads ON id = load
UNION ALL
SELECT file, "row", reason, NULL, sources.date, underlying
FROM stored.newest_calibrations JOIN stored.rejections USING (key) JOIN stored.sources AS sources USING (block)
UNION ALL
SELECT file, "row", 'dated after it became known', 'it is dated ' || date || ' and was known on ' || known_at::DATE,
    date, subject
FROM (
    SELECT block, "row" FROM stored.fx_vols UNION ALL SELECT block, "row" FROM stored.options
    UNION ALL SELECT block, "row" FROM stored.spots UNION ALL SELECT block, "row" FROM stored.forwards
    UNION ALL SELECT block, "row" FROM stored.rates
) JOIN stored.premature_blocks USING (block) JOIN stored.sources USING (block);

CREATE VIEW approvals AS
SELECT run_id, as_of, action, decided_at, decided_by, scheduled, reason
FROM stored.approvals JOIN stored.runs USING (run_id) ORDER BY number;

CREATE VIEW stored.approved_runs AS
SELECT run_id, as_of, number FROM stored.approvals JOIN stored.runs USING (run_id)
QUALIFY number = max(number) OVER (PARTITION BY run_id) AND action = 'approved';

-- The official run is the approved one of the newest as-of date; of several, the one that was approved last.
CREATE OR REPLACE VIEW runs AS
SELECT * EXCLUDE (store_format),
    run_id IN (SELECT run_id FROM stored.approved_runs) AS approved,
    run_id IN (SELECT run_id FROM stored.approved_runs ORDER BY as_of DESC, number DESC LIMIT 1) AS official
FROM stored.runs;
