"""The one store of a results folder: recordings, runs, events, noise summaries and verdicts.

- ``database`` owns the schema, and opens and migrates the file. ``repair`` rebuilds a damaged one.
- ``recordings``, ``runs``, ``analyses``, ``verdicts``, ``ranking`` and ``outputs`` hold queries,
  and ``sql`` the statements that they share.
- ``fingerprint_index`` matches files to recordings, and ``searches`` runs to what they replace.
- ``verdict_matching`` matches verdicts to events, and ``renaming`` applies a review's new labels.
- ``cut_copies`` and ``split_calls`` find the recordings and events that would count twice.
- ``verdict_log`` keeps a second copy of the verdicts, as text.
- ``csv_tables`` reads the exported tables back, and ``legacy`` reads what earlier releases wrote.
- ``reviewed_run`` is what every command reads: the events, with the verdicts applied.
"""
