"""``decompose``, for named and for custom algebras."""
