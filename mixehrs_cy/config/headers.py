"""The headers under which token and label tables come. The first of each is ours."""

# In the order patient, specialty, code, count.
TOKEN_HEADERS = (
    ("patient_id", "specialty", "code", "count"),
    ("nam", "specpro", "dx", "freq"),
    ("id", "data_type", "word", "frequency"),
)
LABEL_HEADERS = (("patient_id", "label"), ("nam", "label"), ("id", "response"))
