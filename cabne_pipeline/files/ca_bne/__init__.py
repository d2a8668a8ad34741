"""The files of CA-BNE, the authors' program."""
