"""Who was on which device, and when: from the ADT feed, associations and the configuration."""
