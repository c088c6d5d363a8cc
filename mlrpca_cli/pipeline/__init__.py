"""The loop that takes frames through the stages, and the planning around it.

open → plan chunks → group by view → fit → predict → segment → link → write
"""
