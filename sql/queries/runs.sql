-- name: runs
SELECT runs.* EXCLUDE (manifest_sha256), manifest_sha256
FROM stored.runs AS runs JOIN (SELECT run_id, max(number) AS number FROM stored.requests GROUP BY ALL) USING (run_id)
ORDER BY number;

-- name: enter_run
INSERT INTO stored.runs VALUES (?, ?, ?, ?, ?, ?, ?, ?);

-- name: request_run
INSERT INTO stored.requests SELECT coalesce(max(number), 0) + 1, ?, ? FROM stored.requests;
