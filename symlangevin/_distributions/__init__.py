"""The formulas behind `neg_log_pdf`, `log_cdf` and `log_sf`."""
