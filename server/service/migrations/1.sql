-- Times are milliseconds since 1970, and 0 where there is none yet.

-- One row. Writers take turns by updating it, and its number orders what they write.
CREATE TABLE turns (last BIGINT NOT NULL);
INSERT INTO turns VALUES (0);

CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    turn BIGINT NOT NULL,
    kind TEXT NOT NULL,
    model TEXT NOT NULL,
    speaker TEXT NOT NULL,
    settings TEXT NOT NULL,
    idempotency_key TEXT NOT NULL,
    -- Of the request, to tell a retry from another use of its key.
    digest TEXT NOT NULL,
    state TEXT NOT NULL,
    per_mille BIGINT NOT NULL DEFAULT 0,
    tries BIGINT NOT NULL DEFAULT 0,
    -- The turn in which it was last claimed. Only that claim may write to it.
    claim BIGINT NOT NULL DEFAULT 0,
    lease_ends BIGINT NOT NULL DEFAULT 0,
    created BIGINT NOT NULL,
    started BIGINT NOT NULL DEFAULT 0,
    finished BIGINT NOT NULL DEFAULT 0,
    reason TEXT NOT NULL DEFAULT '',
    summary TEXT NOT NULL DEFAULT ''
);
CREATE UNIQUE INDEX jobs_by_turn ON jobs (turn);
CREATE INDEX jobs_by_end ON jobs (finished, turn);
CREATE INDEX jobs_by_speaker ON jobs (speaker, turn);
CREATE UNIQUE INDEX jobs_by_key ON jobs (idempotency_key) WHERE idempotency_key <> '';

-- They last until their job ends.
CREATE TABLE inputs (
    job TEXT NOT NULL,
    place BIGINT NOT NULL,
    role TEXT NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (job, place)
);

CREATE TABLE profiles (
    speaker TEXT NOT NULL,
    model TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    turn BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    recordings BIGINT NOT NULL,
    milliseconds BIGINT NOT NULL,
    content BLOB NOT NULL
);
CREATE UNIQUE INDEX profiles_by_speaker ON profiles (speaker, model, fingerprint);
CREATE UNIQUE INDEX profiles_by_turn ON profiles (turn);

CREATE TABLE grammars (
    name TEXT NOT NULL,
    turn BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    content BLOB NOT NULL
);
CREATE UNIQUE INDEX grammars_by_name ON grammars (name);
