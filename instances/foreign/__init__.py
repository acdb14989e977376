"""Networks from other tools. Each becomes MATPOWER's tables first, and is judged as those are."""
