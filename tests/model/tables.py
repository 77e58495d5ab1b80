import polars as pl


def column_names(records):
    vocabulary = records.vocabulary
    return [(vocabulary.specialties[t], vocabulary.codes[w]) for t, w in records.pairs]


def token_table(records):
    entries = records.counts.tocoo()
    names = pl.DataFrame(column_names(records), ["specialty", "code"], orient="row")[entries.col]
    return names.select(
        records.patient_ids.gather(entries.row).alias("patient_id"),
        "specialty",
        "code",
        pl.Series("count", entries.data, pl.Int64),
    )
