"""Networks in other tools' formats. Each becomes MATPOWER's tables, and is judged as those are."""
