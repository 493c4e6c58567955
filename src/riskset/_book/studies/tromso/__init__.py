"""Tesfay (2019): myocardial infarction in the Tromsø Study."""
