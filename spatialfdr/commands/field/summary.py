"""What the summary and the report say of an image's regions."""

MEANINGS = {"peak": "The most extreme value of the region, as the input has it."}
