-- name: last_ids
SELECT (SELECT coalesce(max(id), 0) FROM stored.loads), (SELECT coalesce(max(id), 0) FROM stored.blocks);

-- name: was_loaded
SELECT count(*) FROM stored.loads WHERE sha256 = $sha256 AND $options IN ('{{}}', options) AND $time IN ('', stated_time);

-- name: unchanged_blocks
-- The given blocks that repeat the only block that is newest at their time of knowledge.
SELECT given.id
FROM given JOIN stored.blocks AS old USING (kind, subject, date)
WHERE old.known_at <= given.known_at AND old.date BETWEEN $first AND $last
GROUP BY given.id, given.digest
HAVING arg_max(old.digest, (old.known_at, old.digest)) = given.digest
    AND arg_max(old.digest, (old.known_at, ~old.digest)) = given.digest;

-- name: visible_blocks
FROM stored.blocks WHERE known_at <= $known_at AND load <= $last_load AND date <= $as_of ORDER BY id;

-- name: loads
FROM stored.loads ORDER BY id;

-- name: unread_rows
FROM stored.unread_rows WHERE load IN (SELECT id FROM given) ORDER BY load, "row";

-- name: block_rows
FROM stored.{table} WHERE block BETWEEN $first AND $last AND block IN (SELECT id FROM given);
