"""What runs notebooks: `tvlib reproduce` and `tvlib sweep`, their records and their pages."""
