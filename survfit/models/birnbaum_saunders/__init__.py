"""Ng's (2002) estimators and limits for one Birnbaum-Saunders sample."""
