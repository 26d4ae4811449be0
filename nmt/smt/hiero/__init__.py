"""Hierarchical phrase-based translation, by a synchronous grammar whose rules are phrase pairs with gaps.

Chiang (2007), "Hierarchical Phrase-Based Translation".
"""
