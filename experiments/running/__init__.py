"""Many drives: shards, workers, and the journal that lets a run resume."""
