"""The six pure stages of the pipeline, and the searches that they run."""
