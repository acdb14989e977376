"""PSS/E RAW, IEEE CDF and the other formats that pypowsybl reads."""
