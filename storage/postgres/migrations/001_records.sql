-- The "C" collation compares bytes, which is the fastest, and does not change
-- with the operating system's locale data.
CREATE TABLE agent_auth_records (
    site       text COLLATE "C" NOT NULL,
    table_name text COLLATE "C" NOT NULL,
    key        bytea NOT NULL,
    value      bytea NOT NULL,
    PRIMARY KEY (site, table_name, key)
) WITH (
    -- Sweeps scan from the start of a range, where deleted rows pile up.
    autovacuum_vacuum_scale_factor = 0.02
);
