"""From the six tables to members, attrition, balancing and splits."""
