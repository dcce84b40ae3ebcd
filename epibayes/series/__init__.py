"""The data types (counts, state tables and case times), their readers and their publishers."""
