-- Each row belongs to the owner of an API key. Those stored with no key have the owner ''.

ALTER TABLE jobs ADD COLUMN owner TEXT NOT NULL DEFAULT '';
-- 1 if the key that submitted it also sees what has no owner.
ALTER TABLE jobs ADD COLUMN inherits BIGINT NOT NULL DEFAULT 0;
DROP INDEX jobs_by_key;
CREATE UNIQUE INDEX jobs_by_key ON jobs (idempotency_key, owner) WHERE idempotency_key <> '';

ALTER TABLE profiles ADD COLUMN owner TEXT NOT NULL DEFAULT '';
DROP INDEX profiles_by_speaker;
CREATE UNIQUE INDEX profiles_by_speaker ON profiles (speaker, owner, model, fingerprint);

ALTER TABLE grammars ADD COLUMN owner TEXT NOT NULL DEFAULT '';
DROP INDEX grammars_by_name;
CREATE UNIQUE INDEX grammars_by_name ON grammars (name, owner);
