"""What the estimators share: their base classes, and the tables that they predict."""
