"""The searches and their schedule. No certificate rests on anything here."""
