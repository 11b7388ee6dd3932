"""Text as a table: decoding it, finding its dialect, and splitting its lines into cells."""
