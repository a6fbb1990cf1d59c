"""Reading and writing the files that people bring: text, tables and TOML."""
