"""What a certificate rests on. docs/certificates.md has the arguments."""
