-- What language jobs have made. The content is a model folder as a .tar.gz.
CREATE TABLE models (
    name TEXT NOT NULL,
    owner TEXT NOT NULL,
    turn BIGINT NOT NULL,
    updated BIGINT NOT NULL,
    content BLOB NOT NULL
);
CREATE UNIQUE INDEX models_by_name ON models (name, owner);
