# The paper's networks as they first were. `recipe=paper_v1` brings them back.
_base_ = ['../schedules/paper.py']
