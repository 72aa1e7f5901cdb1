"""A Flower Grid on one machine, with no Ray and no ports."""
