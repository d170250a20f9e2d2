"""The bench tests of YY 0670. Pressures are in mmHg, whatever the table had."""
