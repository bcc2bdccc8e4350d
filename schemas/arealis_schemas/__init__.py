"""The contracts that every layer of Arealis shares: tables, rounds, results, records and errors."""
