-- A database of format 1, which every later release must open. Never change it.
CREATE TABLE agent_auth_version (
    only_row   boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    migrations integer NOT NULL CHECK (migrations >= 0),
    format     integer NOT NULL
);
INSERT INTO agent_auth_version VALUES (true, 1, 1);

CREATE TABLE agent_auth_records (
    site       text COLLATE "C" NOT NULL,
    table_name text COLLATE "C" NOT NULL,
    key        bytea NOT NULL,
    value      bytea NOT NULL,
    PRIMARY KEY (site, table_name, key)
) WITH (autovacuum_vacuum_scale_factor = 0.02);
INSERT INTO agent_auth_records VALUES ('https://api.example.com', 'things', '\x006b6579ff', 'value');
