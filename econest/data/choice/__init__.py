"""Choice data: a row per case and alternative, arranged by person for the choice models."""
