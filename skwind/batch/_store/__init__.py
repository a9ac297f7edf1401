"""The one store of a results folder: recordings, runs, events, noise summaries and verdicts.

- ``database`` owns the schema, and opens, migrates and repairs the file.
- ``recordings``, ``verdicts`` and ``outputs`` hold the queries, and ``sql`` what they share.
- ``verdict_log`` keeps a second copy of the verdicts, as text.
- ``tables`` reads the exported CSV files back, and ``legacy`` reads what earlier releases wrote.
- ``results`` is what every command reads: the events, with the verdicts that ``matching`` applies.
"""
