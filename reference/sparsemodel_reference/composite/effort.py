def davis_yin(p): return None
