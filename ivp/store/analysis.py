"""An analyst's own query, on a connection that cannot change the store."""

import glob

import duckdb
import pandas as pd

from ivp.errors import InputError
from ivp.store.database import Store

_SET_TABLES = ("scenarios", "surfaces", "markets", "correlations", "liquidity")


def run_query(store: Store, query: str) -> pd.DataFrame:
    """Besides the store's views, the query sees each table of the published sets, with a `run_id` column."""
    with store.reading():
        pass  # A migration, if one is due, needs to write.
    with store.reading() as session:
        try:
            # A read-only connection still lets COPY overwrite a published file.
            reading = [duckdb.StatementType.SELECT]
            if "copy" not in query.lower():
                reading.append(duckdb.StatementType.MULTI)  # As PIVOT is.
            if any(one.type not in reading for one in session.connection.extract_statements(query)):
                raise InputError("only queries that read are run; to save a result, use --out")
            session.table("name_store", [glob.escape(str(store.folder))])
            for table in _SET_TABLES:
                if table in query.lower() and session.table("runs").num_rows:
                    session.table("set_view", table=table)
            result = session.connection.sql(query)
            return pd.DataFrame() if result is None else result.df()
        except duckdb.Error as error:
            raise InputError(f"the query failed: {error}") from None
