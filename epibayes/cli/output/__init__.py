"""What the commands print, and what they write to the folder of --out."""
