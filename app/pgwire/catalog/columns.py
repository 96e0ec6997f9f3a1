"""The tables of the catalog, with the columns that tools read, by type."""

import pyarrow as pa

_TYPES = {
    "integer": pa.int64(),
    "oid": pa.uint32(),
    "text": pa.string(),
    "boolean": pa.bool_(),
    "integers": pa.list_(pa.int64()),
    "texts": pa.list_(pa.string()),
}


def _table(**names: str) -> pa.Schema:
    return pa.schema([(name, _TYPES[kind]) for kind in names for name in names[kind].split()])


_PLACE = "table_catalog table_schema table_name"
_CONSTRAINT = "constraint_catalog constraint_schema constraint_name"

INFORMATION_SCHEMA = {
    "schemata": _table(text="catalog_name schema_name schema_owner"),
    "tables": _table(text=f"{_PLACE} table_type is_insertable_into table_comment"),
    "columns": _table(
        text=f"""{_PLACE} column_name data_type is_nullable column_comment column_default
            udt_schema udt_name collation_name is_identity is_generated is_updatable""",
        integer="""ordinal_position character_maximum_length character_octet_length
            numeric_precision numeric_precision_radix numeric_scale datetime_precision""",
    ),
    "views": _table(text=f"{_PLACE} view_definition"),
    "table_constraints": _table(text=f"{_CONSTRAINT} {_PLACE} constraint_type"),
    "key_column_usage": _table(
        text=f"{_CONSTRAINT} {_PLACE} column_name",
        integer="ordinal_position position_in_unique_constraint",
    ),
    "referential_constraints": _table(
        text=f"{_CONSTRAINT} unique_constraint_schema unique_constraint_name"
    ),
    "character_sets": _table(text="character_set_name"),
}

PG_CATALOG = {
    "pg_am": _table(integer="oid", text="amname amtype"),
    "pg_attrdef": _table(integer="oid adrelid adnum", text="adbin"),
    "pg_attribute": _table(
        oid="attrelid atttypid",
        integer="attnum atttypmod attlen attndims attcollation attstattarget",
        text="attname attidentity attgenerated attstorage attcompression",
        boolean="attnotnull atthasdef attisdropped attislocal",
        texts="attacl attoptions attfdwoptions",
    ),
    "pg_auth_members": _table(integer="roleid member grantor"),
    "pg_class": _table(
        integer="""oid relnamespace reltype reloftype relowner relam reltablespace relpages
            reltuples reltoastrelid relnatts relchecks""",
        text="relname relkind relpersistence relreplident relpartbound",
        boolean="""relhasindex relhasrules relhastriggers relhassubclass relrowsecurity
            relforcerowsecurity relispartition""",
        texts="relacl reloptions",
    ),
    "pg_collation": _table(integer="oid collnamespace", text="collname"),
    "pg_constraint": _table(
        integer="oid connamespace conrelid contypid conindid conparentid confrelid",
        text="conname contype confupdtype confdeltype confmatchtype conbin",
        boolean="condeferrable condeferred convalidated",
        integers="conkey confkey",
    ),
    "pg_database": _table(
        integer="oid datdba encoding dattablespace datconnlimit",
        text="datname datcollate datctype datlocprovider daticulocale",
        boolean="datistemplate datallowconn",
        texts="datacl",
    ),
    "pg_depend": _table(
        integer="classid objid objsubid refclassid refobjid refobjsubid", text="deptype"
    ),
    "pg_description": _table(integer="objoid classoid objsubid", text="description"),
    "pg_enum": _table(integer="oid enumtypid enumsortorder", text="enumlabel"),
    "pg_extension": _table(integer="oid extnamespace", text="extname extversion"),
    "pg_index": _table(
        integer="indexrelid indrelid indnatts indnkeyatts",
        text="indexprs indpred",
        boolean="indisunique indnullsnotdistinct indisprimary indisclustered indisvalid",
        integers="indkey indcollation indclass indoption",
    ),
    "pg_inherits": _table(integer="inhrelid inhparent inhseqno", boolean="inhdetachpending"),
    "pg_matviews": _table(text="schemaname matviewname matviewowner definition"),
    "pg_namespace": _table(integer="oid nspowner", text="nspname", texts="nspacl"),
    "pg_opclass": _table(integer="oid opcmethod", text="opcname", boolean="opcdefault"),
    "pg_policy": _table(
        integer="oid polrelid",
        text="polname polcmd polqual polwithcheck",
        boolean="polpermissive",
        integers="polroles",
    ),
    "pg_proc": _table(
        integer="oid pronamespace proowner prorettype",
        text="proname prokind",
        boolean="proretset",
        integers="proargtypes proallargtypes",
        texts="proargmodes proargnames",
    ),
    "pg_publication": _table(integer="oid", text="pubname", boolean="puballtables"),
    "pg_publication_namespace": _table(integer="oid pnpubid pnnspid"),
    "pg_publication_rel": _table(integer="oid prpubid prrelid", text="prqual", integers="prattrs"),
    "pg_range": _table(integer="rngtypid rngsubtype rngmultitypid"),
    "pg_roles": _table(
        integer="oid rolconnlimit",
        text="rolname rolvaliduntil",
        boolean="""rolsuper rolinherit rolcreaterole rolcreatedb rolcanlogin rolreplication
            rolbypassrls""",
    ),
    "pg_sequence": _table(
        integer="seqrelid seqtypid seqstart seqincrement seqmax seqmin seqcache", boolean="seqcycle"
    ),
    "pg_settings": _table(text="name setting"),
    "pg_statistic_ext": _table(
        integer="oid stxrelid stxnamespace stxstattarget", text="stxname", texts="stxkind"
    ),
    "pg_tables": _table(
        text="schemaname tablename tableowner tablespace",
        boolean="hasindexes hasrules hastriggers rowsecurity",
    ),
    "pg_tablespace": _table(integer="oid", text="spcname"),
    "pg_type": _table(
        integer="""oid typnamespace typowner typlen typrelid typelem typarray typbasetype typtypmod
            typndims typcollation""",
        text="typname typtype typdelim typinput typreceive typdefault",
        boolean="typnotnull typisdefined",
    ),
    "pg_views": _table(text="schemaname viewname viewowner definition"),
    # This one is Halfspace's own. It serves the casts to regclass, regtype and regnamespace.
    "pg_object_names": _table(text="reg_type reg_spelling reg_name", integer="reg_oid"),
}

TABLES = PG_CATALOG | INFORMATION_SCHEMA
