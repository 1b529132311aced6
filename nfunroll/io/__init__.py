"""Files in and files out.

A read has two halves: `formats` turns a file's bytes into a `Table`, and `kinds` says what that
table means. `config` builds problems from YAML, and `results` and `export` write.
"""
