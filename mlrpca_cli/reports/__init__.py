"""Reports, scores and summaries as data: building, reading and comparing them."""
