"""People's judgements: the sheets that they fill in, the ranking that follows, and how well metrics agree with it."""
