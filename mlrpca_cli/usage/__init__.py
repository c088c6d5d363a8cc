"""What users may ask for, and what they are told when it cannot be done."""
