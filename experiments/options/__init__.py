"""The flags that commands and studies share, turned into typed settings."""
