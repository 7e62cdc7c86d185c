-- name: runs
SELECT runs.* EXCLUDE (manifest_sha256), manifest_sha256
FROM stored.runs AS runs JOIN (SELECT run_id, max(number) AS number FROM stored.requests GROUP BY ALL) USING (run_id)
ORDER BY number, as_of, published_at;

-- name: enter_run
INSERT INTO stored.runs
VALUES ($run_id, $as_of, $known_at, $published_at, $flow_run_id, $underlyings, $scenarios, $manifest_sha256);

-- name: request_run
-- A backfill of the past must not displace a later day as `latest`, so its request goes behind all others.
INSERT INTO stored.requests
SELECT CASE WHEN $behind THEN 0 ELSE coalesce(max(number), 0) + 1 END, $run_id, $flow_run_id FROM stored.requests;
