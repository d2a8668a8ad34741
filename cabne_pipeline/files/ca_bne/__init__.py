"""The file formats of CA-BNE, the program by the paper's authors."""
