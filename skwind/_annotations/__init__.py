"""What y says: tables of calls, their labels and verdicts, and folds that cut no call."""
