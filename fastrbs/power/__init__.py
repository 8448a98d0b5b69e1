"""From gamma to watts and bits: laser, photovoltaic panel and photodiode."""
